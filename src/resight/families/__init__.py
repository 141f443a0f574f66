"""For each family of models, its settings and its list of parts. Private."""
