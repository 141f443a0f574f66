"""The protocols that parts follow, and their assembly into a `Likelihood`."""
