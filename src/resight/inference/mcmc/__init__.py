"""Sampling a posterior with NUTS."""
