"""Parsing a formula's text, and evaluating its expressions on a table of cells."""
