"""The one method for functions and filters: fits whose rows are all points of some intervals."""
