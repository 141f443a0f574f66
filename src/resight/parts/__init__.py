"""The parts that models are made of, a file each. `model/protocols/` says what a part is.

The functions that make a part take `build`, a `BuildContext`, which holds the study and the user's
settings, and makes rates.
"""
