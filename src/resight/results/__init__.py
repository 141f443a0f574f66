"""Everything that is worked out from a fit or a maximum: checks, comparisons and tidy tables."""
