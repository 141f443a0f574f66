"""Parts for what is recorded of an animal that is seen."""
