"""Parameters, and the prior distributions that they may have."""
