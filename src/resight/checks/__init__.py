"""Predictive checks, comparison, identifiability and calibration. Private."""
