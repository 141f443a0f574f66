"""A study laid out as animals × seasons, with what was observed on each occasion.

An *occasion* is one animal in one season. Throughout the model's code, `animal` is an index into
the animals, and `time` an index into the seasons.
"""
