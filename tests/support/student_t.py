"""A random effect that resight does not have: `student(group)`. Importing this file is all that it takes to add it."""

from resight.engine.expression import log
from resight.formula.effects.random_effect import RandomEffect, register_effect
from resight.formula.priors.conditional import RandomEffectPrior
from resight.formula.priors.prior import parse_prior

STANDARD = parse_prior("StudentT(4, 0, 1)")


class StudentPrior(RandomEffectPrior):
    def log_density(self, x, theta):
        scale = self.scales(theta)
        return STANDARD.log_density(x / scale, {}) - log(scale)

    def log_constant(self):
        return STANDARD.log_constant()

    def draw(self, rng, size, theta):
        return STANDARD.draw(rng, size, {}) * self.scales(theta)

    def __str__(self):
        return f"StudentT(4, 0, {self.sd})"


@register_effect("student")
class StudentEffect(RandomEffect):
    prior_class = StudentPrior
