"""The logit link, which is the default for every probability."""

from dataclasses import replace

from scipy import special

from resight.engine.expression import expit
from resight.engine.tape import Numbers
from resight.formula.links.link import Link, register_link
from resight.formula.priors.distributions import UNIT
from resight.formula.priors.prior import NamedPrior


def _uniform_probability(column_unit: Numbers) -> NamedPrior:
    """Return the prior on a logit under which its probability is uniform."""
    return NamedPrior("Logistic", (0.0, 1.0 / column_unit))


LOGIT = register_link(
    Link(
        name="logit",
        bounds=UNIT,
        inverse=expit,
        forward=special.logit,
        default_prior=_uniform_probability,
    )
)


def logit_below(ceiling: float) -> Link:
    """Return the logit link for a probability that cannot pass a ceiling."""
    return replace(
        LOGIT,
        bounds=(0.0, ceiling),
        inverse=lambda eta: expit(eta) * ceiling,
        forward=lambda probability: special.logit(probability / ceiling),
    )
