"""The parts that models are made of, a file each.

`model/protocols.py` says what a part is. Private.
"""
