"""The engine: differentiable expressions and hidden Markov chains. It knows nothing of animals. Private."""
