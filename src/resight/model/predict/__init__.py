"""Evaluating a rate over a grid of its variables, for predictions and summaries."""
