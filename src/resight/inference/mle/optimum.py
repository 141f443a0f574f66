"""Maximum likelihood, with standard errors and intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, special

from resight.engine.expression import Array
from resight.errors import InputError, listing
from resight.families.family import ModelSpec
from resight.formula.predictor import Theta
from resight.formula.priors.parameters import REAL, UNIT, constrain
from resight.inference import intervals
from resight.inference import population_size as numbers
from resight.inference.intervals import FIXED, NO_DATA, Moments
from resight.inference.mle import normality
from resight.inference.mle.boundary import Push, profile_ends
from resight.inference.mle.profile import profile
from resight.inference.redundancy import Redundancy, find_redundancy, number_moved
from resight.inference.result import QUANTILES, Result
from resight.inference.search import Peak, Space
from resight.inference.summary import Row, prefixes, rows, to_link
from resight.model.layout import Numbers
from resight.model.predict.query import Query

_STEP = 1e-5
_FLAT = 1e-3  # a curvature that gives a standard error of over 30 on the link scale
_DRIFT = 0.05  # on the link scale
_VAGUE = 5.0  # a standard error on the link scale
_ROUGH = 0.2  # another, below which the likelihood is taken to be normal
_NEAR_BOUND = 0.01
_UNBOUNDED = 1e3  # for a rate with no upper bound, a limit that is as good as none
_MOST_NAMED = 12


class Weighting(NamedTuple):
    """The `terms` of a quasi-likelihood objective at its minimum, and D² over n and over n − k
    cells.
    """

    terms: dict[str, float]
    dispersion: float
    corrected_dispersion: float


class Score(NamedTuple):
    """What a maximum is ranked by."""

    minus2_log_likelihood: float
    parameter_count: int
    sample_size: int

    def aicc(self, c_hat: float = 1.0) -> float:
        """AICc; or QAICc, which counts a variance inflation factor as one more parameter."""
        k = self.parameter_count if c_hat == 1 else self.parameter_count + 1
        spare = self.sample_size - k - 1
        return (
            self.minus2_log_likelihood / c_hat
            + 2 * k
            + (2 * k * (k + 1) / spare if spare > 0 else np.inf)
        )


class _Directions(NamedTuple):
    """The coordinates' directions at a peak, as columns.

    `root` is a square root of the covariance in those along which the likelihood is curved. `flat`
    holds the others, which lead along a ridge or out to a boundary.
    """

    root: np.ndarray
    flat: np.ndarray


class _Errors(NamedTuple):
    """What the delta method says of some quantities.

    `drift` is their change in a unit step where it is flat.
    """

    estimate: np.ndarray
    se: np.ndarray
    drift: np.ndarray
    fixed: np.ndarray

    def drifts(self, bounds: tuple[float, float]) -> np.ndarray:
        """Which estimates could be quite other on the link scale, at no cost in likelihood."""
        with np.errstate(invalid="ignore"):
            return self.drift * intervals.link_slope(self.estimate, bounds) > _DRIFT

    def is_rough(self, bounds: tuple[float, float]) -> np.ndarray:
        """Which estimates have a large, but finite, standard error on the link scale."""
        with np.errstate(invalid="ignore"):
            return (self.se * intervals.link_slope(self.estimate, bounds) > _ROUGH) & ~self.drifts(
                bounds
            )

    def on_boundary(self, bounds: tuple[float, float]) -> np.ndarray:
        """Which estimates are on a boundary, or so near it that Wald's interval would be nonsense."""
        distance = intervals.distance_to_bound(self.estimate, bounds)
        is_vague = self.drifts(bounds) | (self.se > _VAGUE * distance)
        return ~self.fixed & ((distance < intervals.EDGE) | ((distance < _NEAR_BOUND) & is_vague))


class _Estimate(NamedTuple):
    estimate: float
    se: float
    lower: float
    upper: float
    note: str


class Optimum(Result):
    """The `peak` of a likelihood, in the coordinates of a `space`."""

    point_name = "Estimate"

    def __init__(
        self, spec: ModelSpec, space: Space, peak: Peak, weighting: Weighting | None = None
    ) -> None:
        super().__init__(spec)
        self.space, self.peak, self.weighting = space, peak, weighting
        self._number_moments: dict[tuple[str, ...], xr.Dataset] = {}

    def __reduce__(self) -> tuple[Callable[..., Optimum], tuple[object, ...]]:
        """A copy makes its own space, which holds functions that cannot be pickled."""
        return _restored, (self.spec, self.peak, self.weighting)

    @cached_property
    def x(self) -> np.ndarray:
        """The estimates."""
        return self.space.parameters(self.peak.point)

    @cached_property
    def redundancy(self) -> Redundancy:
        """The directions in which the peak is flat."""
        return find_redundancy(self.likelihood, self.x)

    @cached_property
    def convergence(self) -> list[str]:
        """A search that did not settle, and too coarse a quadrature."""
        unsettled = (
            "The search did not settle at a maximum that its starts agree on. Simplify the model, "
            "or use fit()."
        )
        return (
            self.coarse_quadrature()
            if self.peak.settled
            else [unsettled, *self.coarse_quadrature()]
        )

    @cached_property
    def confounding(self) -> list[str]:
        """Say what the design cannot identify, and what these data leave open.

        No prior stands behind a maximum.
        """
        left_open = [row.label for row in self._rows if self._moments_of(row).notes == NO_DATA]
        if self.likelihood.captured:
            counted = numbers.summary(self.number_moments())
            left_open += list(counted.index[counted["note"] == NO_DATA])
        if not left_open:
            return self.redundancy.messages
        warning = (
            f"These data say nothing of {listing(left_open, _MOST_NAMED)}, so there is no "
            "estimate. Too few animals were seen again there. Merge those cells with others, by a "
            "simpler formula."
        )
        return [*self.redundancy.messages, warning]

    @cached_property
    def score(self) -> Score:
        """It counts the parameters that the design can separate, on a boundary or not."""
        deviance = -2 * float(self.likelihood.density.program(self.x))
        return Score(
            deviance, self.space.size - self.redundancy.count, self.likelihood.data.sample_size
        )

    @cached_property
    def _directions(self) -> _Directions:
        curvatures, axes = linalg.eigh(self.peak.curvature)
        is_flat = abs(curvatures) < _FLAT
        return _Directions(
            root=axes[:, ~is_flat] / np.sqrt(abs(curvatures[~is_flat])), flat=axes[:, is_flat]
        )

    def normal_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw vectors of parameters from the normal approximation at the maximum, as (count,
        parameters).
        """
        root = self._directions.root
        deviates = rng.standard_normal((count, root.shape[1]))
        # a rate near a boundary has a vast variance on its link's scale
        with np.errstate(over="ignore"):
            return self.space.parameters(self.peak.point + deviates @ root.T)

    @cached_property
    def _stencil(self) -> Numbers:
        """The estimate; a small step up each coordinate, and one down each; and last a point off
        every boundary.
        """
        point = self.peak.point
        steps = _STEP * np.eye(self.space.size)
        jitter = np.random.default_rng(0).uniform(-0.01, 0.01, self.space.size)
        elsewhere = self.space.start + np.clip(point - self.space.start, -3, 3) + jitter
        return self._theta(np.vstack([point, point + steps, point - steps, elsewhere]))

    def _theta(self, points: np.ndarray) -> Numbers:
        return self.space.layout.split(self.space.parameters(points))

    def _errors(self, values: np.ndarray) -> _Errors:
        """Apply the delta method to values at `_stencil`, along the first axis."""
        gradient = _gradient(values)
        se = np.linalg.norm(np.tensordot(self._directions.root.T, gradient, 1), axis=0)
        drift = np.linalg.norm(np.tensordot(self._directions.flat.T, gradient, 1), axis=0)
        return _Errors(values[0], se, drift, fixed=(values == values[0]).all(0))

    @cached_property
    def _rows(self) -> list[Row]:
        """The rows of the summary, with their values at `_stencil`."""
        return rows(self.likelihood, self._stencil)

    @cached_property
    def _rows_on_boundary(self) -> list[Row]:
        """Those that are confounded too, since a ridge that ends on a boundary cannot be seen from
        there.
        """
        return [
            row for row in self._rows if self._errors(row.values).on_boundary(row.quantity.bounds)
        ]

    @cached_property
    def _rough_rows(self) -> list[Row]:
        """The probabilities that are estimated inside their range, with a large error."""
        settled = {*self.redundancy.labels, *(row.label for row in self._rows_on_boundary)}
        rates = [
            row for row in self._rows if row.quantity.bounds == UNIT and row.label not in settled
        ]
        return [row for row in rates if self._errors(row.values).is_rough(UNIT)]

    def _suspect_rows(self) -> list[Row]:
        """The rough estimates whose likelihood may be far from normal."""
        if not (rough := self._rough_rows):
            return []
        gradients = np.array([_gradient(row.values) for row in rough])
        return [
            rough[k]
            for k in normality.suspects(
                self.space, self.peak.point, self._directions.root, gradients
            )
        ]

    def _is_beyond_wald(self, ends: np.ndarray) -> np.ndarray:
        """Return which of these points put some rough estimate well outside its Wald interval."""
        by_label = {
            row.label: row.values[1:] for row in rows(self.likelihood, self._peak_and(ends))
        }
        at_ends = np.column_stack([by_label[row.label] for row in self._rough_rows])
        errors = self._errors(np.column_stack([row.values for row in self._rough_rows]))
        return normality.beyond_wald(at_ends, errors.estimate, errors.se)

    def _peak_and(self, ends: np.ndarray) -> Numbers:
        """Return the parameters at the peak and at these points.

        A rate that is 1 at all of them has no row.
        """
        return self._theta(np.vstack([self.peak.point, ends]))

    @cached_property
    def _profile_ends(self) -> Numbers | None:
        """The parameters at the ends of the profile intervals of the rows that Wald's would not
        suit, if any.
        """
        pushes = []
        for row in self._rows_on_boundary:
            low, high = row.quantity.bounds
            pushes.append(
                Push(
                    row.quantity,
                    is_upward=row.values[0] - low < high - row.values[0],
                    is_on_boundary=True,
                )
            )
        for row in self._suspect_rows():
            pushes += [
                Push(row.quantity, is_upward, is_on_boundary=False) for is_upward in (True, False)
            ]
        if not pushes:
            return None
        ends = profile_ends(self.space, self.peak, pushes)
        # a search may run off where a curve is flat
        is_finite = np.isfinite(self.space.parameters(ends)).all(1)
        ends = ends[is_finite]
        is_kept = np.array([push.is_on_boundary for push in pushes])[is_finite]
        if not is_kept.all():
            is_kept |= self._is_beyond_wald(ends)
        return self._peak_and(ends[is_kept]) if is_kept.any() else None

    @cached_property
    def _rows_at_profile_ends(self) -> dict[str, np.ndarray]:
        found = rows(self.likelihood, self._profile_ends) if self._profile_ends else []
        return {row.label: row.values for row in found}

    def moments(
        self, function: Callable[[Numbers], np.ndarray], bounds: tuple[float, float]
    ) -> Moments:
        """Return what is known of a function of the parameters, whose values keep their leading
        axis.
        """
        values = function(self._stencil)
        at_ends = function(self._profile_ends) if self._profile_ends else values[:0]
        return self._moments(values, at_ends, self.redundancy.moves(function), bounds)

    def _moments_of(self, row: Row) -> Moments:
        at_ends = self._rows_at_profile_ends.get(row.label, row.values[:0])
        confounded = np.array(row.label in self.redundancy.labels)
        moments = self._moments(row.values, at_ends, confounded, row.quantity.bounds)
        is_on_link_scale = row.quantity.bounds == REAL
        if (
            is_on_link_scale
            and moments.no_data
            and any(one.rate is row.rate for one in self._rows_on_boundary)
        ):
            return _infinite(moments)
        return moments

    def _moments(
        self,
        values: np.ndarray,
        at_ends: np.ndarray,
        confounded: np.ndarray,
        bounds: tuple[float, float],
    ) -> Moments:
        errors = self._errors(values)
        lowest, highest = _extremes(values[0], at_ends)
        on_boundary = errors.on_boundary(bounds)
        whole_range = min(bounds[1] - bounds[0], _UNBOUNDED)
        no_data = np.where(
            on_boundary, highest - lowest > (1 - _NEAR_BOUND) * whole_range, errors.drifts(bounds)
        )
        confounded = np.broadcast_to(confounded, no_data.shape)
        return Moments(
            errors.estimate,
            errors.se,
            lowest,
            highest,
            confounded,
            no_data,
            on_boundary,
            errors.fixed,
        )

    def number_moments(self, by: Sequence[str] = ()) -> xr.Dataset:
        """The `numbers.MOMENTS`.

        A variance is that of the parameters' error, and of chance at known parameters.
        """
        if tuple(by) not in self._number_moments:
            self._number_moments[tuple(by)] = self._counted(by)
        return self._number_moments[tuple(by)]

    def _counted(self, by: Sequence[str]) -> xr.Dataset:
        census = self.likelihood.census(by)
        layout = self.likelihood.layout
        means = census.mean(layout.join(self._stencil))
        variance, least = census.spread(self.x)
        walked = census.mean(layout.join(self.redundancy.walk)) if self.redundancy.walk else None
        at_ends = census.mean(layout.join(self._profile_ends)) if self._profile_ends else None

        found = {}
        for name, values in means.items():
            errors = self._errors(values)
            lowest, highest = _extremes(values[0], at_ends[name] if at_ends else values[:0])
            moments = Moments(
                estimate=errors.estimate,
                se=np.sqrt(errors.se**2 + np.maximum(variance[name][0], 0)),
                lowest=lowest,
                highest=highest,
                confounded=number_moved(walked[name]) if walked else np.zeros_like(errors.se),
                no_data=errors.drift > _DRIFT * np.maximum(highest, 1),
                on_boundary=numbers.on_boundary(errors.estimate, name) & ~errors.fixed,
                fixed=np.zeros_like(errors.se),
            )
            found[name] = np.array([*moments, least[name][0]], float)
        return census.headcount.labelled(found, {"moment": numbers.MOMENTS})

    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """Estimates, with their standard errors and intervals."""
        return numbers.estimates(self.number_moments(by))

    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Log-normal limits."""
        return numbers.quantiles(self.number_moments(by), QUANTILES)

    def predict(self, rate: str, given: Mapping[str, object]) -> xr.DataArray:
        """The estimate of a rate."""
        return Query.of(self.likelihood.rates, rate, given).array(
            self.space.layout.split(self.x), ()
        )

    def spread(self, vector: Callable[[Theta], Array], bounds: tuple[float, float]) -> np.ndarray:
        """Wald limits, whether or not the data give the function."""
        values = np.asarray(vector(self._stencil))
        with np.errstate(invalid="ignore"):
            eta = to_link(values, bounds)
            errors = self._errors(eta)
            se = np.hypot(errors.se, errors.drift / np.sqrt(_FLAT))
            on_link: np.ndarray = eta[0] + np.multiply.outer(special.ndtri(QUANTILES), se)
            limits, _ = constrain(on_link, bounds)
        return np.where(np.isfinite(eta[0]), limits, values[0])

    def quantiles(self, rate: str, given: Mapping[str, object], new_season: bool) -> xr.DataArray:
        """Wald limits, or on a boundary the profile's.

        A rate that the data do not give has none.
        """
        if new_season:
            raise InputError(
                "A maximum has no year effects, so it cannot show a new season. Use fit()."
            )
        query = Query.of(self.likelihood.rates, rate, given)
        moments = self.moments(
            lambda theta: query.array(theta, ("step",)).to_numpy(), query.rate.bounds
        )
        grid = query.array(
            self._theta(np.tile(self.peak.point, (len(QUANTILES), 1))), ("quantile",)
        )
        limits = intervals.limits(moments, query.rate.bounds, QUANTILES)
        return grid.copy(data=limits).assign_coords(quantile=QUANTILES)

    def summary(self, profiled: bool = False, only: str | Sequence[str] = "") -> pd.DataFrame:
        """The rows whose names start as `only` does, with Wald intervals unless they are
        `profiled`.
        """
        every = self._rows
        chosen = {
            row.label: self._estimate(row, profiled)
            for row in every
            if row.label.startswith(prefixes(only))
        }
        labels = [row.label for row in every]
        if self.likelihood.captured:
            counted = numbers.summary(self.number_moments())
            if profiled:
                counted["note"] = counted["note"].replace("", "log-normal interval")
            labels += list(counted.index)
            chosen |= {
                label: _Estimate(*row)
                for label, row in counted.iterrows()
                if label.startswith(prefixes(only))
            }
        if not chosen:
            raise InputError(f"No row starts with {only!r}. There are: {listing(labels)}.")
        return pd.DataFrame(chosen.values(), pd.Index(chosen, name="quantity"))

    def intervals(self) -> pd.DataFrame:
        """Those of the default summary."""
        return self.summary()[["estimate", "lower", "upper"]]

    def _estimate(self, row: Row, profiled: bool) -> _Estimate:
        bounds = row.quantity.bounds
        moments = self._moments_of(row)
        note = str(moments.notes)
        lower, upper = intervals.limits(moments, bounds, [0.025, 0.975])
        if profiled and note != FIXED:
            with np.errstate(invalid="ignore"):
                on_link = (
                    np.nan
                    if note
                    else float(moments.se * intervals.link_slope(moments.estimate, bounds))
                )
            lower, upper = profile(self.space, self.peak.point, row.quantity, on_link)
        estimate = np.nan if note == NO_DATA else float(moments.estimate)
        return _Estimate(estimate, float(moments.standard_error), lower, upper, note)


def _gradient(values: np.ndarray) -> np.ndarray:
    """Return the derivatives by each coordinate, from values at an optimum's stencil along the
    first axis.
    """
    up, down = np.split(values[1:-1], 2)
    return (up - down) / (2 * _STEP)


def _infinite(moments: Moments) -> Moments:
    """Return the moments of a coefficient that runs to infinity, as a difference from a rate of 0
    or 1 does.
    """
    rises = moments.estimate > 0
    return moments._replace(
        lowest=np.where(rises, moments.lowest, -np.inf),
        highest=np.where(rises, np.inf, moments.highest),
        no_data=np.array(False),
        on_boundary=np.array(True),
    )


def _extremes(estimate: np.ndarray, at_ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest of some estimates and of their values along the first axis
    of `at_ends`.
    """
    values = np.concatenate([estimate[None], at_ends])
    return np.fmin.reduce(values), np.fmax.reduce(values)


def _restored(spec: ModelSpec, peak: Peak, weighting: Weighting | None) -> Optimum:
    return Optimum(spec, Space(spec.likelihood.density, priors=False), peak, weighting)
