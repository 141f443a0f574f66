"""The public classes and functions.

They check their arguments and call down to the other packages. Their docstrings are the reference
manual.
"""
