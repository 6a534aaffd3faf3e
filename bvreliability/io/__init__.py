"""From bytes to a frame: text files, workbooks, and the cells of a column."""
