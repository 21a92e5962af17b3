"""From the columns of a table to a model: its terms, its problem, its file and its code."""
