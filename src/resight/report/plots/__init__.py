"""Figures of studies, estimates and posterior predictive checks, drawn with Matplotlib."""
