"""Simulating capture histories, for new studies and for posterior predictive checks."""
