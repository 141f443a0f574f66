"""Reading people's files into a study's tables, and writing those tables out again.

Start with `reading.py`, which shows the way of the data.
"""
