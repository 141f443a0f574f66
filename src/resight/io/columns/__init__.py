"""Recognising and reading one kind of column: identifiers, dates, seasons or statuses.

These modules serve the readers of every layout.
"""
