"""The two kinds of posterior predictive check that a part may offer."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from resight.formula.priors.prior import NumericTheta
from resight.model.descriptions.cures import Cure, IfAlso
from resight.model.encounters.histories import Histories


class Statistic(NamedTuple):
    """A check that sets a measure of the data against the same measure of replicates.

    `measure` gives one number; or a table of counts, whose rows are compared by their shares.
    `advice` says what a failure usually means.
    """

    label: str
    advice: str
    measure: Callable[[Histories], float | np.ndarray]
    cures: Sequence[Cure] = ()
    if_also: IfAlso | None = None


class Misfits(NamedTuple):
    """The misfit of the real data at some parameters, and that of a replicate from them."""

    real: float
    replicate: float


class Discrepancy(NamedTuple):
    """A check whose measure depends on the parameters too, as a deviance does.

    `measure` takes one draw of the parameters, the record replicated from it, and a generator.
    """

    label: str
    advice: str
    measure: Callable[[NumericTheta, Any, np.random.Generator], Misfits]
    cures: Sequence[Cure] = ()
