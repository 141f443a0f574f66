"""The states, transition matrices and emissions of the hidden Markov model."""
