"""Opening text files and workbooks as sheets of cells, and finding the table in a sheet."""
