"""From a file as people save it to a table of numbers, or to a message that says why not."""
