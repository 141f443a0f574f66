"""The kinds of effect that add up to a linear predictor, a file each.

To add a kind of random effect, subclass `RandomEffect` in a new file, give it a name with
`register_effect`, and import the file here.
"""

import resight.formula.effects.random_effect  # noqa: F401
