"""Reading and writing the input files of MARK and E-SURGE."""
