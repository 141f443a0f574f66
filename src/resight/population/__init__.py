"""Counts, growth and study design. Private."""
