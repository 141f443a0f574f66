"""Figures and HTML. Private."""
