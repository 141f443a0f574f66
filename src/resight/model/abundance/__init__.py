"""Estimating how many animals there are, those never caught included."""
