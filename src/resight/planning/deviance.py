"""Analysis of deviance (Skalski, Hoffmann and Smith 1993): a covariate of the seasons, tested
against their scatter.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from resight.families.model_spec import ModelSpec
from resight.inference.mle.maximising import maximize
from resight.inference.mle.optimum import Optimum
from resight.inference.result import Result


class AnalysisOfDeviance(NamedTuple):
    """Survival is estimated by a `formula` of the seasons, and judged against survival that is free
    in each.
    """

    formula: str

    def model(self, spec: ModelSpec) -> ModelSpec:
        """Return the model whose survival goes by the formula alone."""
        return spec.changed(survival=self.formula)

    def widening(self, fitted: Result) -> float:
        """Return the factor that makes that model's 95% Wald intervals into t intervals for the
        seasons' scatter.

        It is NaN if the formula leaves no season over, by which to measure that scatter.
        """
        assert isinstance(fitted, Optimum)
        free = maximize(fitted.spec.changed(survival="season"))
        freedom = free.space.size - fitted.space.size
        if freedom < 1:
            return np.nan
        unexplained = max(fitted.score.minus2_log_likelihood - free.score.minus2_log_likelihood, 0)
        return float(
            np.sqrt(unexplained / freedom) * special.stdtrit(freedom, 0.975) / special.ndtri(0.975)
        )
