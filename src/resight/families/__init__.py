"""The families of models, each with its settings and its list of parts."""
