"""A model with the maximum of its likelihood."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from resight.api.model import Model, spec_of, with_spec
from resight.api.result import Estimates
from resight.errors import unknown
from resight.families.penguins.paper_objective import estimate_dispersion, objective_terms
from resight.families.penguins.penguin_model import PenguinFamily
from resight.inference.mle.optimum import Optimum
from resight.inference.search import Peak, Space


class Maximum[M: Model](Estimates[M, Optimum]):
    """A model with the maximum of its likelihood, as `model.maximize()` returns it.

    Parameters
    ----------
    model
        The model that was maximised. It is kept as `model`, and its study as `study`.
    space, point, curvature, settled
        What the search found. Leave these to `maximize`.

    Attributes
    ----------
    parameters : Dataset
        The estimates, as `model.simulate` takes them.
    minus2_log_likelihood : float
    parameter_count : int
        The parameters that the design can separate: a confounded pair counts as one. Set it, as in
        program MARK, and `compare` takes your count.
    sample_size : int
        The releases with an interval ahead of them, as in program MARK.
    aicc : float

    Examples
    --------
    >>> histories = pd.DataFrame({"ch": ["111", "110", "101", "100"], "freq": [16, 24, 16, 69]})
    >>> best = rs.MultistateModel(rs.read_study(histories)).maximize()
    >>> best.parameter_count
    2
    >>> best.summary().columns.tolist()
    ['estimate', 'se', 'lower', 'upper', 'note']
    """

    def __init__(
        self, model: M, space: Space, point: np.ndarray, curvature: np.ndarray, settled: bool
    ) -> None:
        self._wrap(model, Optimum(spec_of(model), space, Peak(point, curvature, settled)))

    def _wrap(self, model: M, optimum: Optimum) -> None:
        """Take an optimum as the result, and set the public attributes from it."""
        super().__init__(model, optimum)
        self.parameters = optimum.likelihood.layout.dataset(optimum.x)
        score = optimum.score
        self.minus2_log_likelihood = score.minus2_log_likelihood
        self.parameter_count = score.parameter_count
        self.sample_size = score.sample_size
        self.aicc = score.aicc()

    def summary(self, intervals: str = "wald", only: str | Sequence[str] = "") -> pd.DataFrame:
        """Give the estimates on their natural scale, with standard errors and 95% intervals.

        Parameters
        ----------
        intervals : "wald" or "profile"
            Wald's are normal on the link scale. They are widened by profile likelihood on or near a
            boundary, and where they are much too narrow. Profile intervals for every row are slower.
        only : str or list of str
            Keeps the rows whose names start so.

        Returns
        -------
        DataFrame
            Its `note` says which estimates are fixed, confounded, on a boundary, or left open by
            the data.
        """
        if intervals not in ("wald", "profile"):
            raise unknown("kind of interval", intervals, ["wald", "profile"])
        by_profile = intervals == "profile"
        return self._result.summary(by_profile, only)

    def predict(self, rate: str, /, **variables: object) -> xr.DataArray:
        """Give the estimate of a rate, as in `predict("survival", age=9, state="breeder")`.

        Parameters
        ----------
        rate : str
        **variables
            A variable that is left out, or given as a list, becomes a dimension.

        Returns
        -------
        DataArray
            A cell that cannot occur is NaN.
        """
        return self._result.predict(rate, variables)

    def derived(self) -> xr.Dataset:
        """Give the quantities that follow from the rates. `summary` has their intervals.

        Returns
        -------
        Dataset
        """
        return self._result.likelihood.derived_at(self._result.x)

    def log_likelihood(self) -> xr.DataArray:
        """Compute each animal's log-likelihood at the maximum.

        Returns
        -------
        DataArray
        """
        return self.model.log_likelihood(self.parameters)

    def _heading(self) -> list[str]:
        measures = (
            f"−2 log L {self.minus2_log_likelihood:.4f}, AICc {self.aicc:.4f}, "
            f"{self.parameter_count} parameters"
        )
        return [f"Maximum likelihood: {measures}", repr(self.study)]


class PenguinMaximum[M: Model](Maximum[M]):
    """The minimum of the penguin paper's objective, as `PenguinModel.maximize()` returns it.

    Attributes
    ----------
    objective_terms : dict
        Each term of the objective.
    dispersion, corrected_dispersion : float
        D², over n and over n − k cells.
    """

    def __init__(self, model: M, space: Space, peak: Peak) -> None:
        super().__init__(model, space, peak.point, peak.curvature, peak.settled)

    def _wrap(self, model: M, optimum: Optimum) -> None:
        super()._wrap(model, optimum)
        likelihood = optimum.likelihood
        x = optimum.x
        self.objective_terms = objective_terms(likelihood, likelihood.layout.split(x))
        self.dispersion, self.corrected_dispersion = estimate_dispersion(likelihood, x)

    def _heading(self) -> list[str]:
        terms = ", ".join(f"{name} {value:.3f}" for name, value in self.objective_terms.items())
        lines = [f"Minimum of the quasi-likelihood objective: {terms}", repr(self.study)]
        if "dispersion_D2" in self.objective_terms:
            lines.append(
                f"D² corrected for the parameters estimated: {self.corrected_dispersion:.3f}"
            )
        return lines


def as_maximum[M: Model](model: M, optimum: Optimum) -> Maximum[M]:
    """Wrap what a search found in its public class, keeping all that was worked out about it."""
    is_penguin = isinstance(optimum.spec.family, PenguinFamily)
    # The public constructors would make a new Optimum, which has nothing cached.
    maximum: Maximum[M] = object.__new__(PenguinMaximum if is_penguin else Maximum)
    maximum._wrap(with_spec(model, optimum.spec), optimum)  # noqa: SLF001
    return maximum
