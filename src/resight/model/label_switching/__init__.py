"""Putting the levels of hidden classes in one order, against label switching."""
