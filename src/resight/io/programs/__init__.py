"""Reading the input files of MARK and E-SURGE, and writing MARK's."""
