"""Posterior predictive checks, and other reasons to trust or doubt a result."""
