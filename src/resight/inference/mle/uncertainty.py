"""The uncertainty of maximum-likelihood estimates: the delta method, mended by profile likelihood.

Wald's interval fails for an estimate on a boundary, and for one whose likelihood is far from
normal. The ends of those estimates' profile intervals are found once. Every quantity is then
evaluated at the delta method's stencil and at those ends, which gives its `Moments`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from resight.formula.priors.distributions import REAL
from resight.formula.priors.prior import NumericTheta
from resight.inference import population_size
from resight.inference.intervals import Moments
from resight.inference.mle import delta_method
from resight.inference.mle.delta_method import MAX_DRIFT, NEAR_BOUND, DeltaMethod, Errors
from resight.inference.mle.profiled_limits import ProfiledLimits, Side
from resight.inference.mle.region import LikelihoodRegion
from resight.inference.redundancy import Redundancy, find_redundancy, number_moved
from resight.inference.search import Peak, Space
from resight.inference.summary import Quantity, Row, rows
from resight.model.likelihood import Likelihood
from resight.model.predict.query import Query

_MAX_RANGE = 1e3  # For a rate with no upper bound, a limit this high is as good as none.
_MAX_MULTIPLE = 1e4  # The same holds for a number of animals, at this multiple of its estimate.
_MAX_RELATIVE_DRIFT = 0.5  # A number that is 1 / p drifts by all of itself as p runs to 0.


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
    def is_regular(self) -> bool:
        """Whether the likelihood is curved in every direction, with no estimate on a boundary."""
        return not self.delta.flat_directions.size and not self.profiled.on_boundary

    @cached_property
    def region(self) -> LikelihoodRegion:
        """The 95% likelihood region about the maximum."""
        return LikelihoodRegion(self.space, self.peak)

    @cached_property
    def profiled(self) -> ProfiledLimits:
        """The profile limits that the default intervals need."""
        return ProfiledLimits(
            region=self.region,
            delta=self.delta,
            rows={row.label: row for row in self.rows},
            confounded=self.redundancy.labels,
            known=self.region.local_maxima,
        )

    def theta_at(self, points: np.ndarray) -> NumericTheta:
        """Return the parameters by name at some points (point, coordinate)."""
        return self.space.layout.split(self.space.parameters(points))

    def moments(
        self,
        function: Callable[[NumericTheta], np.ndarray],
        bounds: tuple[float, float],
        query: Query | None = None,
    ) -> Moments:
        """Return the moments of a function of the parameters, which keeps their leading axis.

        If the function gives the cells of a `query`, they are profiled as the summary's rows are.
        """
        stages = [self.profiled]
        if query is not None and not query.cells.empty:
            stages.append(self._profile_other_cells(query))
        at_stencil = function(self.stencil)
        errors = self.delta.errors(at_stencil)
        with np.errstate(all="ignore"):  # An end may lie so far out that some rate overflows.
            at_ends = function(self.theta_at(stages[-1].points))
        lowest, highest = _extremes(errors.estimate, at_ends)

        unshown = {}
        for stage in stages:
            for side, limit in stage.unshown_limits.items():
                unshown[_signature(stage.rows[side.label].values), side.sign] = limit
        for cell in np.ndindex(lowest.shape if unshown else (0,)):
            signature = _signature(at_stencil[:, *cell])
            lowest[cell] = unshown.get((signature, -1), lowest[cell])
            highest[cell] = unshown.get((signature, 1), highest[cell])
        return _moments(errors, lowest, highest, self.redundancy.moves(function), bounds)

    def row_moments(self, row: Row) -> Moments:
        """Return the moments of one of the `rows`."""
        bounds = row.quantity.bounds
        errors = self.delta.row_errors(row)
        lowest, highest = _extremes(errors.estimate, self.profiled.values[row.label])
        lowest = np.array(self.profiled.unshown_limits.get(Side(row.label, -1), lowest))
        highest = np.array(self.profiled.unshown_limits.get(Side(row.label, 1), highest))
        is_confounded = np.array(row.label in self.redundancy.labels)
        moments = _moments(errors, lowest, highest, is_confounded, bounds)

        # A contrast with a rate of 1 is infinite, and a steep slope nearly so, but the data still
        # give each a limit.
        if bounds == REAL and moments.no_data and np.isfinite([lowest, highest]).any():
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
        with np.errstate(all="ignore"):
            at_ends = means_at(self.theta_at(self.profiled.points))

        arrays = {}
        for name, values in at_stencil.items():
            errors = self.delta.errors(values)
            chance_variance = np.maximum(variances[name][0], 0)
            lowest, highest = _extremes(values[0], at_ends[name])
            is_on_boundary = population_size.on_boundary(errors.estimate, name)
            can_be_zero = (lowest < population_size.BOUNDARY_TOLERANCE) & ~is_on_boundary
            is_unbounded = highest > _MAX_MULTIPLE * np.maximum(errors.estimate, 1)
            is_left_open = errors.drift > MAX_DRIFT * np.maximum(highest, 1)
            runs_to_infinity = errors.drift > _MAX_RELATIVE_DRIFT * np.maximum(errors.estimate, 1)
            never = np.zeros_like(errors.se)
            moments = Moments(
                estimate=errors.estimate,
                se=np.sqrt(errors.se**2 + chance_variance),
                lowest=np.where(can_be_zero, 0, lowest),
                highest=np.where(is_unbounded, np.inf, highest),
                confounded=number_moved(along_walk[name]) if along_walk else never,
                no_data=is_left_open | runs_to_infinity,
                on_boundary=is_on_boundary & ~errors.fixed,
                fixed=never,
            )
            arrays[name] = np.array([*moments, seen[name][0]], float)
        return census.headcount.labelled(arrays, {"moment": population_size.MOMENTS})

    def _profile_other_cells(self, query: Query) -> ProfiledLimits:
        """Return the profile limits of a query's cells that are not among the summary's rows."""

        def values_at(theta: NumericTheta) -> np.ndarray:
            n_points = len(next(iter(theta.values())))
            return np.broadcast_to(np.asarray(query.values(theta)), (n_points, len(query.cells)))

        is_confounded = np.broadcast_to(self.redundancy.moves(values_at), len(query.cells))
        seen = {_signature(row.values) for row in self.rows}
        other_cells = {}
        confounded = []
        for place, values in enumerate(values_at(self.stencil).T):
            if _signature(values) in seen or np.isnan(values).any():
                continue
            seen.add(_signature(values))
            label = str(place)
            quantity = Quantity(query.values, place, query.rate.bounds)
            other_cells[label] = Row(label, values, quantity, query.rate)
            if is_confounded[place]:
                confounded.append(label)
        return replace(
            self.profiled,
            rows=other_cells,
            confounded=confounded,
            known=self.profiled.points,
            are_further_cells=True,
        )


def _moments(
    errors: Errors,
    lowest: np.ndarray,
    highest: np.ndarray,
    is_confounded: np.ndarray,
    bounds: tuple[float, float],
) -> Moments:
    """Return the moments of quantities, from their errors and their extremes at profile ends."""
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


def _signature(at_stencil: np.ndarray) -> bytes:
    """Return a key that is the same for the same quantity, however it was asked for."""
    return np.round(at_stencil.astype(float), 12).tobytes()


def _extremes(estimate: np.ndarray, at_ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest of some estimates and their values (end, ...)."""
    values = np.concatenate([estimate[None], at_ends])
    return np.array(np.fmin.reduce(values)), np.array(np.fmax.reduce(values))
