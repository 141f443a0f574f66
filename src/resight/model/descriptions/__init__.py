"""What a part says of itself, as plain values: its sentences, checks, cures and figures.

Checks and reports read these values, and never ask which part gave them.
"""
