"""From bytes to a frame: text files, workbooks, and the cells of a column.

`files.read_data` takes these steps:

1. `decoding` gets the bytes, and turns those of a text file into text.
2. `delimited_text` or `workbooks` makes a `cell_grid` of them.
3. `table_detection` finds the header, and refuses rows that are not data.
4. `numerals` gives each column its type.

`fast_csv` stands in for these where a large file is plain. `columns` reads times and statuses from
any frame, whether or not it came from a file, and `dates` reads one date. `plain_text` keeps
users' text from acting as a formula or a command when it is written out again.
"""
