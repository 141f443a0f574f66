"""Algorithms for hidden Markov models: the pooled likelihood, decoding and counting."""
