"""Estimating how many animals there are, those never caught included.

`unmarked.py` follows animals up to their first capture, and `abundance_hmm.py` makes the likelihood
conditional on a capture. A census (`census.py`) then turns parameters into numbers of animals.
"""
