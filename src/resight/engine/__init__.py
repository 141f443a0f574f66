"""Differentiable expressions, and the kernel that runs them. It knows nothing of animals."""
