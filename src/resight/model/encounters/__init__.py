"""A study laid out as animals × seasons, with what was observed on each occasion."""
