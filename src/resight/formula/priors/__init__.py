"""Prior distributions, and the rules that choose a default for each term."""
