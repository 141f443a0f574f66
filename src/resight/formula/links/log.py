"""The log link, for positive quantities such as a mean count."""

from dataclasses import replace

import numpy as np

from resight.engine.expression import exp
from resight.engine.tape import Numbers
from resight.formula.links.link import Link, register_link
from resight.formula.priors.distributions import POSITIVE
from resight.formula.priors.prior import NamedPrior

_PRIOR_SD = 2.5


def _wide_normal(column_unit: Numbers) -> NamedPrior:
    """Return a prior on a log that spans about four orders of magnitude."""
    return NamedPrior("Normal", (0.0, _PRIOR_SD / column_unit))


LOG = register_link(
    Link(
        name="log",
        bounds=POSITIVE,
        inverse=exp,
        forward=np.log,
        default_prior=_wide_normal,
    )
)

# A ratio of variance to mean is at least 1, so its link is the log of its excess over 1.
LOG_ABOVE_ONE = replace(
    LOG,
    bounds=(1.0, np.inf),
    inverse=lambda eta: exp(eta) + 1.0,
    forward=lambda ratio: np.log(ratio - 1.0),
)
