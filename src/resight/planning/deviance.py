"""Analysis of deviance: a covariate of the seasons, tested against the seasons' own scatter.

The method is that of Skalski, Hoffmann and Smith (1993). Let D be the deviance between the model
with the covariate and one whose survival is free in each season, on d degrees of freedom. Wald's
standard errors are then multiplied by √(D / d), and Student's t on d degrees takes the normal's
place.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from resight.families.model_spec import ModelSpec
from resight.inference.mle.maximising import maximize
from resight.inference.mle.optimum import Optimum
from resight.inference.result import Result


class AnalysisOfDeviance(NamedTuple):
    """An analysis in which survival follows a `formula` of the seasons' covariates."""

    formula: str

    def model(self, spec: ModelSpec) -> ModelSpec:
        """Return the model whose survival follows the formula alone."""
        return spec.changed(survival=self.formula)

    def widening(self, fitted: Result) -> float:
        """Return the factor that turns that model's 95% Wald intervals into t intervals.

        It is NaN if the formula leaves no season over, by which to measure the scatter.
        """
        assert isinstance(fitted, Optimum)
        by_season = maximize(fitted.spec.changed(survival="season"))
        degrees_of_freedom = by_season.space.size - fitted.space.size
        if degrees_of_freedom < 1:
            return np.nan
        deviance = fitted.score.minus2_log_likelihood - by_season.score.minus2_log_likelihood
        scale = np.sqrt(max(deviance, 0) / degrees_of_freedom)
        t_quantile = special.stdtrit(degrees_of_freedom, 0.975)
        return float(scale * t_quantile / special.ndtri(0.975))
