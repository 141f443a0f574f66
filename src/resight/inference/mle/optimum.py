"""The result of maximising a likelihood: its estimates, their intervals, and its AICc."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from resight.engine.expression import Array
from resight.errors import InputError, listing, warn
from resight.families.model_spec import ModelSpec
from resight.formula.priors.parameters import constrain
from resight.formula.priors.prior import NumericTheta, Theta
from resight.inference import intervals, population_size
from resight.inference.intervals import FIXED, NO_DATA, Moments
from resight.inference.mle.delta_method import MIN_CURVATURE
from resight.inference.mle.profile_end import find_end
from resight.inference.mle.region import LikelihoodRegion
from resight.inference.mle.uncertainty import Uncertainty
from resight.inference.redundancy import Redundancy
from resight.inference.result import QUANTILES, Result
from resight.inference.search import Peak, Space
from resight.inference.summary import Row, prefixes, to_link
from resight.model.predict.query import Query

_MAX_NAMED = 12  # in a warning


class Score(NamedTuple):
    """The figures by which a maximum is ranked."""

    minus2_log_likelihood: float
    parameter_count: int
    sample_size: int

    def aicc(self, c_hat: float = 1.0) -> float:
        """Return AICc; or QAICc, which counts a variance inflation factor as one more parameter."""
        k = self.parameter_count if c_hat == 1 else self.parameter_count + 1
        spare = self.sample_size - k - 1
        correction = 2 * k * (k + 1) / spare if spare > 0 else np.inf
        return self.minus2_log_likelihood / c_hat + 2 * k + correction


class _Estimate(NamedTuple):
    """A row of a maximum's summary."""

    estimate: float
    se: float
    lower: float
    upper: float
    note: str


class Optimum(Result):
    """The `peak` of a likelihood, in the coordinates of a `space`."""

    point_name = "Estimate"

    def __init__(self, spec: ModelSpec, space: Space, peak: Peak) -> None:
        super().__init__(spec)
        self.space = space
        self.peak = peak
        self._uncertainty = Uncertainty(spec.likelihood, space, peak)
        self._number_moments: dict[tuple[str, ...], xr.Dataset] = {}

    def __reduce__(self) -> tuple[Callable[..., Optimum], tuple[object, ...]]:
        """Pickle the optimum without its space, which holds functions that cannot be pickled."""
        return _unpickle, (self.spec, self.peak)

    @cached_property
    def x(self) -> np.ndarray:
        """The vector of maximum-likelihood estimates."""
        return self.space.parameters(self.peak.point)

    @property
    def redundancy(self) -> Redundancy:
        """The parameter redundancy near the maximum."""
        return self._uncertainty.redundancy

    @property
    def region(self) -> LikelihoodRegion:
        """The 95% likelihood region about the maximum."""
        return self._uncertainty.region

    @cached_property
    def convergence(self) -> list[str]:
        """Warnings of a search that did not settle, and of too coarse a quadrature."""
        warnings = []
        if not self.peak.settled:
            warnings.append(
                "The search did not settle at a maximum that its starts agree on. Simplify the "
                "model, or use fit()."
            )
        return warnings + self.coarse_quadrature()

    @cached_property
    def confounding(self) -> list[str]:
        """Warnings of what the design cannot identify, and of what these data leave open.

        A posterior has its prior to fall back on for the second, but a maximum has nothing.
        """
        return [*self.redundancy.messages, *self._left_open_warnings()]

    @cached_property
    def interval_warnings(self) -> list[str]:
        """A warning that names the estimates with a limit that no search found, if any."""
        profiled = self._uncertainty.profiled
        labels = []
        for side, end in profiled.ends.items():
            is_shown = not self._uncertainty.row_moments(profiled.rows[side.label]).is_withheld
            if np.isnan(end.limit) and is_shown and side.label not in labels:
                labels.append(side.label)
        if not labels:
            return []
        return [
            f"The profile likelihood of {listing(labels, _MAX_NAMED)} could not be followed to its "
            "end, so a limit is left empty. Simplify the model, or use fit()."
        ]

    @cached_property
    def score(self) -> Score:
        """The score, which counts each identifiable parameter, even one on a boundary."""
        return Score(
            minus2_log_likelihood=-2 * float(self.likelihood.density.program(self.x)),
            parameter_count=self.space.size - self.redundancy.count,
            sample_size=self.likelihood.data.sample_size,
        )

    def normal_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw parameter vectors (draw, element) from the normal approximation at the maximum."""
        covariance_root = self._uncertainty.delta.covariance_root
        deviates = rng.standard_normal((count, covariance_root.shape[1]))
        # A rate near a boundary has a vast variance on its link's scale.
        with np.errstate(over="ignore"):
            return self.space.parameters(self.peak.point + deviates @ covariance_root.T)

    def moments(
        self,
        function: Callable[[NumericTheta], np.ndarray],
        bounds: tuple[float, float],
        query: Query | None = None,
    ) -> Moments:
        """Return the moments of a function of the parameters, which keeps their leading axis.

        If the function gives the cells of a rate, `query` is the request for them.
        """
        self._warn_of_lost_limits()
        return self._uncertainty.moments(function, bounds, query)

    def number_moments(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Return the `population_size.MOMENTS` of the numbers of animals."""
        key = tuple(by)
        if key not in self._number_moments:
            self._number_moments[key] = self._uncertainty.number_moments(by)
        return self._number_moments[key]

    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """Return the estimated numbers of animals, with their standard errors and intervals."""
        return population_size.estimates(self.number_moments(by))

    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Return log-normal confidence limits of the numbers of animals, at the `QUANTILES`."""
        return population_size.quantiles(self.number_moments(by), QUANTILES)

    def predict(self, rate: str, given: Mapping[str, object]) -> xr.DataArray:
        """Return the estimate of a rate, at the `given` values of its variables."""
        query = Query.for_rate(self.likelihood.rates, rate, given)
        return query.array(self.space.layout.split(self.x), ())

    def spread(self, vector: Callable[[Theta], Array], bounds: tuple[float, float]) -> np.ndarray:
        """Return a function's Wald limits at the `QUANTILES`, whether or not the data give it."""
        values = np.asarray(vector(self._uncertainty.stencil))
        with np.errstate(invalid="ignore"):
            errors = self._uncertainty.delta.errors(to_link(values, bounds))
            se = np.hypot(errors.se, errors.drift / np.sqrt(MIN_CURVATURE))
            on_link: np.ndarray = errors.estimate + np.multiply.outer(special.ndtri(QUANTILES), se)
            limits, _ = constrain(on_link, bounds)
        return np.where(np.isfinite(errors.estimate), limits, values[0])

    def quantiles(self, rate: str, given: Mapping[str, object], new_season: bool) -> xr.DataArray:
        """Return a rate's confidence limits at the `QUANTILES`, or NaN where the data give none."""
        if new_season:
            raise InputError(
                "A maximum has no year effects, so it cannot show a new season. Use fit()."
            )
        query = Query.for_rate(self.likelihood.rates, rate, given)
        bounds = query.rate.bounds

        def values_at(theta: NumericTheta) -> np.ndarray:
            return query.array(theta, ("step",)).to_numpy()

        limits = intervals.limits(self.moments(values_at, bounds, query), bounds, QUANTILES)
        repeated_peak = np.tile(self.peak.point, (len(QUANTILES), 1))
        template = query.array(self._uncertainty.theta_at(repeated_peak), ("quantile",))
        return template.copy(data=limits).assign_coords(quantile=QUANTILES)

    def summary(self, profiled: bool = False, only: str | Sequence[str] = "") -> pd.DataFrame:
        """Return the rows whose labels start with `only`, with Wald or else profile intervals."""
        self._warn_of_lost_limits()
        starts = prefixes(only)
        all_labels = []
        chosen = {}
        for row in self._uncertainty.rows:
            all_labels.append(row.label)
            if row.label.startswith(starts):
                chosen[row.label] = self._estimate(row, profiled)
        if self.likelihood.abundance_hmm:
            numbers = population_size.summary(self.number_moments())
            if profiled:
                numbers["note"] = numbers["note"].replace("", "log-normal interval")
            for label, values in numbers.iterrows():
                all_labels.append(label)
                if label.startswith(starts):
                    chosen[label] = _Estimate(*values)
        if not chosen:
            raise InputError(f"No row starts with {only!r}. There are: {listing(all_labels)}.")
        return pd.DataFrame(chosen.values(), index=pd.Index(chosen, name="quantity"))

    def intervals(self) -> pd.DataFrame:
        """Return each quantity's estimate and the 95% interval of the default summary."""
        return self.summary()[["estimate", "lower", "upper"]]

    def _left_open_warnings(self) -> list[str]:
        """Return a warning that names what these data leave open, if they leave anything."""
        if self._uncertainty.is_regular:  # Then no profile need be followed until it is asked for.
            return []
        left_open = []
        for row in self._uncertainty.rows:
            if self._uncertainty.row_moments(row).notes == NO_DATA:
                left_open.append(row.label)
        if self.likelihood.abundance_hmm:
            numbers = population_size.summary(self.number_moments())
            left_open.extend(numbers.index[numbers["note"] == NO_DATA])
        if not left_open:
            return []
        return [
            f"These data say nothing of {listing(left_open, _MAX_NAMED)}, so there is no "
            "estimate. Too few animals were seen again there. Merge those cells with others, by a "
            "simpler formula."
        ]

    def _warn_of_lost_limits(self) -> None:
        """Issue the `interval_warnings`, for a caller who is about to be given intervals."""
        for message in self.interval_warnings:
            warn(message)

    def _estimate(self, row: Row, profiled: bool) -> _Estimate:
        """Return one row's estimate, standard error, interval and note."""
        bounds = row.quantity.bounds
        moments = self._uncertainty.row_moments(row)
        note = str(moments.notes)
        if profiled and note != FIXED:
            known = self._uncertainty.profiled.points
            lower = find_end(self.region, row.quantity, -1, known, thorough=True).limit
            upper = find_end(self.region, row.quantity, 1, known, thorough=True).limit
        else:
            lower, upper = intervals.limits(moments, bounds, [0.025, 0.975])
        estimate = np.nan if note == NO_DATA else float(moments.estimate)
        return _Estimate(estimate, float(moments.standard_error), lower, upper, note)


def _unpickle(spec: ModelSpec, peak: Peak) -> Optimum:
    """Return an optimum from what was pickled of it, with a new space."""
    space = Space(spec.likelihood.density, priors=False)
    return Optimum(spec, space, peak)
