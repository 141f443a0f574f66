"""The public classes and functions.

Each checks its arguments, calls down, and has the docstring that users read.
"""
