"""The uncertainty of maximum-likelihood estimates: the delta method, mended by profile likelihood.

Wald's interval fails for an estimate on a boundary, and for one whose likelihood is far from
normal. The ends of those estimates' profile intervals are found once. Every quantity is then
evaluated at the delta method's stencil and at those ends, which gives its `Moments`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from resight.formula.priors.distributions import REAL, UNIT
from resight.formula.priors.prior import NumericTheta
from resight.inference import population_size
from resight.inference.intervals import Moments
from resight.inference.mle import delta_method, normality
from resight.inference.mle.boundary import Limit, profile_ends
from resight.inference.mle.delta_method import MAX_DRIFT, NEAR_BOUND, DeltaMethod
from resight.inference.redundancy import Redundancy, find_redundancy, number_moved
from resight.inference.search import Peak, Space
from resight.inference.summary import Row, rows
from resight.model.likelihood import Likelihood

_MAX_RANGE = 1e3  # For a rate with no upper bound, a limit this high is as good as none.


@dataclass(frozen=True)
class Uncertainty:
    """The uncertainty of any function of the parameters, from a likelihood about its `peak`."""

    likelihood: Likelihood
    space: Space
    peak: Peak

    @cached_property
    def redundancy(self) -> Redundancy:
        """The parameter redundancy near the maximum."""
        return find_redundancy(self.likelihood, self.space.parameters(self.peak.point))

    @cached_property
    def delta(self) -> DeltaMethod:
        """The delta method at the maximum."""
        return DeltaMethod.from_peak(self.peak)

    @cached_property
    def stencil(self) -> NumericTheta:
        """The parameters at the delta method's stencil."""
        return self.theta_at(delta_method.stencil(self.space, self.peak.point))

    @cached_property
    def rows(self) -> list[Row]:
        """The rows of the summary, with their values at the stencil."""
        return rows(self.likelihood, self.stencil)

    def theta_at(self, points: np.ndarray) -> NumericTheta:
        """Return the parameters by name at some points (point, coordinate)."""
        return self.space.layout.split(self.space.parameters(points))

    def moments(
        self, function: Callable[[NumericTheta], np.ndarray], bounds: tuple[float, float]
    ) -> Moments:
        """Return the moments of a function of the parameters, which keeps their leading axis."""
        values = function(self.stencil)
        at_ends = function(self._profile_ends) if self._profile_ends else values[:0]
        return self._moments_from_values(values, at_ends, self.redundancy.moves(function), bounds)

    def row_moments(self, row: Row) -> Moments:
        """Return the moments of one of the `rows`."""
        bounds = row.quantity.bounds
        at_ends = self._rows_at_profile_ends.get(row.label, row.values[:0])
        is_confounded = np.array(row.label in self.redundancy.labels)
        moments = self._moments_from_values(row.values, at_ends, is_confounded, bounds)
        is_open_coefficient = bounds == REAL and moments.no_data
        if is_open_coefficient and any(other.rate is row.rate for other in self._boundary_rows):
            return _running_to_infinity(moments)
        return moments

    def number_moments(self, by: Sequence[str]) -> xr.Dataset:
        """Return the moments of the numbers of animals, over a first dimension `moment`.

        A variance is that of the parameters' error, plus that of chance at known parameters.
        """
        census = self.likelihood.census(by)

        def means_at(theta: NumericTheta) -> dict[str, np.ndarray]:
            return census.mean(self.likelihood.layout.join(theta))

        at_stencil = means_at(self.stencil)
        variances, seen = census.spread(self.space.parameters(self.peak.point))
        along_walk = means_at(self.redundancy.walk) if self.redundancy.walk else None
        at_ends = means_at(self._profile_ends) if self._profile_ends else None

        arrays = {}
        for name, values in at_stencil.items():
            errors = self.delta.errors(values)
            chance_variance = np.maximum(variances[name][0], 0)
            lowest, highest = _extremes(values[0], at_ends[name] if at_ends else values[:0])
            never = np.zeros_like(errors.se)
            moments = Moments(
                estimate=errors.estimate,
                se=np.sqrt(errors.se**2 + chance_variance),
                lowest=lowest,
                highest=highest,
                confounded=number_moved(along_walk[name]) if along_walk else never,
                no_data=errors.drift > MAX_DRIFT * np.maximum(highest, 1),
                on_boundary=population_size.on_boundary(errors.estimate, name) & ~errors.fixed,
                fixed=never,
            )
            arrays[name] = np.array([*moments, seen[name][0]], float)
        return census.headcount.labelled(arrays, {"moment": population_size.MOMENTS})

    def _moments_from_values(
        self,
        at_stencil: np.ndarray,
        at_ends: np.ndarray,
        is_confounded: np.ndarray,
        bounds: tuple[float, float],
    ) -> Moments:
        """Return the moments of quantities, from their values at the stencil and profile ends."""
        errors = self.delta.errors(at_stencil)
        lowest, highest = _extremes(errors.estimate, at_ends)
        on_boundary = errors.on_boundary(bounds)
        whole_range = min(bounds[1] - bounds[0], _MAX_RANGE)
        spans_whole_range = highest - lowest > (1 - NEAR_BOUND) * whole_range
        no_data = np.where(on_boundary, spans_whole_range, errors.drifts(bounds))
        return Moments(
            estimate=errors.estimate,
            se=errors.se,
            lowest=lowest,
            highest=highest,
            confounded=np.broadcast_to(is_confounded, no_data.shape),
            no_data=no_data,
            on_boundary=on_boundary,
            fixed=errors.fixed,
        )

    @cached_property
    def _boundary_rows(self) -> list[Row]:
        """The rows whose estimates are on a boundary.

        Confounded ones are among them, since a ridge that ends on a boundary cannot be seen from
        there.
        """
        boundary_rows = []
        for row in self.rows:
            if self.delta.errors(row.values).on_boundary(row.quantity.bounds):
                boundary_rows.append(row)
        return boundary_rows

    @cached_property
    def _rough_rows(self) -> list[Row]:
        """The probabilities that are estimated inside their range, with a large error."""
        excluded = set(self.redundancy.labels)
        excluded.update(row.label for row in self._boundary_rows)
        rough_rows = []
        for row in self.rows:
            is_candidate = row.quantity.bounds == UNIT and row.label not in excluded
            if is_candidate and self.delta.errors(row.values).is_rough(UNIT):
                rough_rows.append(row)
        return rough_rows

    def _suspect_rows(self) -> list[Row]:
        """Return the rough estimates whose likelihood may be far from normal."""
        if not self._rough_rows:
            return []
        gradients = np.array([delta_method.gradient(row.values) for row in self._rough_rows])
        suspects = normality.find_suspects(
            self.space, self.peak.point, self.delta.covariance_root, gradients
        )
        return [self._rough_rows[index] for index in suspects]

    def _limits_to_profile(self) -> list[Limit]:
        """Return the inner limit of each estimate on a boundary, and both limits of a suspect."""
        limits = []
        for row in self._boundary_rows:
            low, high = row.quantity.bounds
            estimate = row.values[0]
            is_on_lower_bound = estimate - low < high - estimate
            limits.append(Limit(row.quantity, is_upper=is_on_lower_bound, is_on_boundary=True))
        for row in self._suspect_rows():
            limits.append(Limit(row.quantity, is_upper=True, is_on_boundary=False))
            limits.append(Limit(row.quantity, is_upper=False, is_on_boundary=False))
        return limits

    @cached_property
    def _profile_ends(self) -> NumericTheta | None:
        """The parameters at the maximum and at each profile limit that matters, if any does."""
        limits = self._limits_to_profile()
        if not limits:
            return None
        ends = profile_ends(self.space, self.peak, limits)
        is_kept = np.array([limit.is_on_boundary for limit in limits])

        # A search may run off where a curve is flat.
        is_finite = np.isfinite(self.space.parameters(ends)).all(axis=1)
        ends = ends[is_finite]
        is_kept = is_kept[is_finite]

        if not is_kept.all():
            is_kept |= self._is_beyond_wald(ends)
        if not is_kept.any():
            return None
        return self._theta_at_peak_and(ends[is_kept])

    @cached_property
    def _rows_at_profile_ends(self) -> dict[str, np.ndarray]:
        """The values of each row at `_profile_ends`, by its label."""
        if not self._profile_ends:
            return {}
        return {row.label: row.values for row in rows(self.likelihood, self._profile_ends)}

    def _is_beyond_wald(self, ends: np.ndarray) -> np.ndarray:
        """Return which of these points put some rough estimate well outside its Wald interval."""
        rows_at_ends = rows(self.likelihood, self._theta_at_peak_and(ends))
        by_label = {row.label: row.values[1:] for row in rows_at_ends}
        at_ends = np.column_stack([by_label[row.label] for row in self._rough_rows])
        at_stencil = np.column_stack([row.values for row in self._rough_rows])
        errors = self.delta.errors(at_stencil)
        return normality.is_beyond_wald(at_ends, errors.estimate, errors.se)

    def _theta_at_peak_and(self, ends: np.ndarray) -> NumericTheta:
        """Return the parameters at the maximum, and then at these points.

        The maximum is included because a rate that is 1 at every point would have no row.
        """
        return self.theta_at(np.vstack([self.peak.point, ends]))


def _running_to_infinity(moments: Moments) -> Moments:
    """Return the moments of a coefficient that is infinite, as a contrast with a rate of 1 is."""
    is_positive = moments.estimate > 0
    return moments._replace(
        lowest=np.where(is_positive, moments.lowest, -np.inf),
        highest=np.where(is_positive, np.inf, moments.highest),
        no_data=np.array(False),
        on_boundary=np.array(True),
    )


def _extremes(estimate: np.ndarray, at_ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest of some estimates and their values (end, ...)."""
    values = np.concatenate([estimate[None], at_ends])
    return np.fmin.reduce(values), np.fmax.reduce(values)
