"""Robinson and Butterworth's model: an age-structured population, fitted to moult counts and an
m-array together.

It follows no animal, so it is no hidden Markov model, and makes its `Likelihood` without parts.
"""
