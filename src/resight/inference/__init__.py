"""Sampling, maximising, their results and the file format. Private."""
