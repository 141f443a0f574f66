"""Opening text files and workbooks as sheets of cells."""
