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

from resight.formula.priors.prior import NumericTheta
from resight.inference import population_size
from resight.inference.intervals import Moments
from resight.inference.mle import delta_method
from resight.inference.mle.delta_method import MAX_DRIFT, NEAR_BOUND, DeltaMethod, Errors
from resight.inference.mle.profiled_limits import ProfiledLimits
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

    @cached_property
    def profiled(self) -> ProfiledLimits:
        """The profile limits that the default intervals need."""
        return ProfiledLimits(
            space=self.space,
            peak=self.peak,
            delta=self.delta,
            rows={row.label: row for row in self.rows},
            confounded=self.redundancy.labels,
        )

    def theta_at(self, points: np.ndarray) -> NumericTheta:
        """Return the parameters by name at some points (point, coordinate)."""
        return self.space.layout.split(self.space.parameters(points))

    def moments(
        self, function: Callable[[NumericTheta], np.ndarray], bounds: tuple[float, float]
    ) -> Moments:
        """Return the moments of a function of the parameters, which keeps their leading axis."""
        values = function(self.stencil)
        at_ends = function(self._profile_ends) if self._profile_ends else values[:0]
        is_confounded = self.redundancy.moves(function)
        return self._moments(self.delta.errors(values), values, at_ends, is_confounded, bounds)

    def row_moments(self, row: Row) -> Moments:
        """Return the moments of one of the `rows`."""
        bounds = row.quantity.bounds
        at_ends = self.profiled.values[row.label]
        is_confounded = np.array(row.label in self.redundancy.labels)
        errors = self.delta.row_errors(row)
        moments = self._moments(errors, row.values, at_ends, is_confounded, bounds)
        has_no_limit = moments.lowest == -np.inf and moments.highest == np.inf
        if self.profiled.is_infinite_coefficient(row) and not has_no_limit:
            return moments._replace(no_data=np.array(False), on_boundary=np.array(True))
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
            is_on_boundary = population_size.on_boundary(errors.estimate, name)
            can_be_zero = (lowest < population_size.BOUNDARY_TOLERANCE) & ~is_on_boundary
            never = np.zeros_like(errors.se)
            moments = Moments(
                estimate=errors.estimate,
                se=np.sqrt(errors.se**2 + chance_variance),
                lowest=np.where(can_be_zero, 0, lowest),
                highest=highest,
                confounded=number_moved(along_walk[name]) if along_walk else never,
                no_data=errors.drift > MAX_DRIFT * np.maximum(highest, 1),
                on_boundary=is_on_boundary & ~errors.fixed,
                fixed=never,
            )
            arrays[name] = np.array([*moments, seen[name][0]], float)
        return census.headcount.labelled(arrays, {"moment": population_size.MOMENTS})

    def _moments(
        self,
        errors: Errors,
        at_stencil: np.ndarray,
        at_ends: np.ndarray,
        is_confounded: np.ndarray,
        bounds: tuple[float, float],
    ) -> Moments:
        """Return the moments of quantities, from their values at the stencil and profile ends."""
        lowest, highest = self._extremes_with_own_limits(at_stencil, at_ends)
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

    def _extremes_with_own_limits(
        self, at_stencil: np.ndarray, at_ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the extremes of some quantities over the profile ends.

        No point shows a limit that is on a bound, or one that could not be found. Such a limit is
        given to each quantity that has the same values at the stencil as the row that it is for.
        """
        lowest, highest = _extremes(at_stencil[0], at_ends)
        by_quantity = np.moveaxis(at_stencil, 0, -1)
        for side, end in self.profiled.ends.items():
            row = self.profiled.rows[side.label]
            low, high = row.quantity.bounds
            if low < end.limit < high:
                continue
            is_same = np.isclose(by_quantity, row.values, rtol=1e-9, atol=0).all(axis=-1)
            if side.sign < 0:
                lowest = np.where(is_same, end.limit, lowest)
            else:
                highest = np.where(is_same, end.limit, highest)
        return lowest, highest

    @cached_property
    def _profile_ends(self) -> NumericTheta | None:
        """The parameters at the maximum and at the end of each profile that counts, if any does."""
        return self.theta_at(self.profiled.points) if self.profiled.ends else None


def _extremes(estimate: np.ndarray, at_ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest of some estimates and their values (end, ...)."""
    values = np.concatenate([estimate[None], at_ends])
    return np.fmin.reduce(values), np.fmax.reduce(values)
