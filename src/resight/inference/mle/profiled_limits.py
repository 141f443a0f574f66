"""Which limits of a maximum's default intervals are found by profile likelihood.

Wald's interval fails for an estimate on a boundary, and for one whose likelihood is far from
normal. The *end* of a profile is a point of the 95% likelihood region, at which other estimates
have moved too. Profiles are followed in three stages:

1. Thoroughly, those of the estimates that are on a boundary, or that the data leave open.
2. Those of the *rough* estimates, whose errors are large, if they may end well beyond Wald's limit.
   The ones that do not are forgotten.
3. That of any estimate which some end, or some other peak of the likelihood, has taken well beyond
   its Wald limit or past its own end.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from resight.formula.priors.distributions import UNIT
from resight.inference.mle import normality
from resight.inference.mle.delta_method import DeltaMethod, Errors
from resight.inference.mle.profile_end import End, find_end, probe
from resight.inference.mle.region import LikelihoodRegion
from resight.inference.mle.starts import scattered_starts
from resight.inference.summary import Row, to_link

_MAX_CORRELATION = 0.99  # above which two estimates move in step
_MAX_THOROUGH = 4  # rough estimates. The others on the same ridge are moved by their ends.
_MAX_ROUNDS = 3  # of the third stage
_MAX_OVERSHOOT = 1.02  # the factor by which another end may outreach a profile's own
_ROUNDING_ERROR = 1e-6
_TWIN_SPREADS = [0.5, 1] * 4  # the standard deviations of the points at which rows are compared


class Side(NamedTuple):
    """The lower (−1) or the upper (1) side of the interval of the row with a label."""

    label: str
    sign: int


@dataclass(frozen=True)
class ProfiledLimits:
    """The profile limits that the default intervals of a maximum need.

    Attributes
    ----------
    rows
        The estimates by label, with their values at the delta method's stencil.
    confounded
        The labels of the rows that the design cannot identify.
    known
        The points (point, coordinate) of the region that are known so far, the maximum first.
    are_further_cells
        Whether the rows are further cells of a rate, such as the hundreds along a curve in a
        figure. The `known` points then hold the ends of the summary's rows, so less is searched.
    """

    region: LikelihoodRegion
    delta: DeltaMethod
    rows: Mapping[str, Row]
    confounded: Collection[str]
    known: np.ndarray
    are_further_cells: bool = False

    @cached_property
    def ends(self) -> dict[Side, End]:
        """The end of each profile that counts."""
        ends: dict[Side, End] = {}
        self._follow(_both_sides(self.on_boundary + self._left_open), ends, thorough=True)

        if self.are_further_cells:
            worst = []
            doubtful = self._without_repeats(self._rough)
        else:
            worst = _both_sides(self._without_repeats(self._suspects())[:_MAX_THOROUGH])
            doubtful = self._rough
        self._follow(worst, ends, thorough=True)
        others = [side for side in _both_sides(doubtful) if side not in worst]
        for side in others:
            self._follow_if_outreaching(side, ends)
        self._forget_those_near_wald(worst + others, ends)

        for _ in range(_MAX_ROUNDS):
            outreached = self._outreached_sides(ends)
            if not outreached:
                break
            self._follow(outreached, ends, thorough=False)
        return ends

    @cached_property
    def points(self) -> np.ndarray:
        """The `known` points (point, coordinate), and then those of the `ends`."""
        return self._points_of(list(self.ends.values()))

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """Each row's values at the `points`, by its label."""
        return self._values_at(self.points)

    @cached_property
    def unshown_limits(self) -> dict[Side, float]:
        """The limits that no point shows: those on a bound, and those that were not found."""
        limits = {}
        for side in _both_sides(list(self.rows)):
            end = self.ends.get(Side(self._first_twins[side.label], side.sign))
            low, high = self.rows[side.label].quantity.bounds
            if end is not None and not low < end.limit < high:
                limits[side] = end.limit
        return limits

    @cached_property
    def _first_twins(self) -> dict[str, str]:
        """For each row's label, that of the first row which is the same quantity.

        Many cells of a rate may share a value, as the ages in one class do. Rows are twins if they
        are equal both near the maximum and far from it. Only the first of them is profiled.
        """
        far_off = self._values_at(np.array(scattered_starts(self.region.space, _TWIN_SPREADS)))
        first_by_values: dict[tuple[object, ...], str] = {}
        first_twins = {}
        for label, row in self.rows.items():
            values = (row.quantity.bounds, row.values.tobytes(), far_off[label].tobytes())
            first_twins[label] = first_by_values.setdefault(values, label)
        return first_twins

    @cached_property
    def _errors(self) -> dict[str, Errors]:
        """The delta method's errors of each row that is the first of its twins, by its label."""
        labels = dict.fromkeys(self._first_twins.values())
        return {label: self.delta.row_errors(self.rows[label]) for label in labels}

    @cached_property
    def on_boundary(self) -> list[str]:
        """The labels of the estimates that are on a boundary.

        Confounded ones are among them, since a ridge that ends on a boundary cannot be seen from
        there.
        """
        labels = []
        for label, errors in self._errors.items():
            if errors.on_boundary(self.rows[label].quantity.bounds):
                labels.append(label)
        return labels

    @cached_property
    def _left_open(self) -> list[str]:
        """The labels of the estimates off a boundary that these data leave open."""
        labels = []
        for label, errors in self._errors.items():
            is_candidate = label not in self.confounded and label not in self.on_boundary
            if is_candidate and errors.drifts(self.rows[label].quantity.bounds):
                labels.append(label)
        return labels

    @cached_property
    def _with_wald(self) -> list[str]:
        """The labels of the estimates that have a Wald interval."""
        excluded = {*self.confounded, *self.on_boundary, *self._left_open}
        has_error = [label for label, errors in self._errors.items() if errors.se > 0]
        return [label for label in has_error if label not in excluded]

    @cached_property
    def _rough(self) -> list[str]:
        """The labels of the estimates whose Wald interval is wide."""
        labels = []
        for label in self._with_wald:
            if self._errors[label].is_rough(self.rows[label].quantity.bounds):
                labels.append(label)
        return labels

    @cached_property
    def _directions(self) -> dict[str, np.ndarray]:
        """The direction of each rough estimate, by its label."""
        return {label: self.delta.direction(self.rows[label].values) for label in self._rough}

    def _suspects(self) -> list[str]:
        """Return the rough probabilities whose likelihood looks far from normal, the worst first."""
        if not self._rough:
            return []
        directions = np.array(list(self._directions.values()))
        suspects = normality.find_suspects(
            self.region.space, self.region.peak, self.delta.covariance_root, directions
        )
        labels = [self._rough[index] for index in suspects]
        return [label for label in labels if self.rows[label].quantity.bounds == UNIT]

    def _without_repeats(self, labels: Sequence[str]) -> list[str]:
        """Return some rough estimates, less those that move in step with an earlier one.

        Many cells of a rate may lie on one curve. The end of one's profile moves its neighbours.
        """
        kept: list[str] = []
        kept_directions = np.zeros((0, self.delta.covariance_root.shape[1]))
        for label in labels:
            direction = self._directions[label]
            if (abs(kept_directions @ direction) < _MAX_CORRELATION).all():
                kept.append(label)
                kept_directions = np.vstack([kept_directions, direction])
        return kept

    def _follow(self, sides: Sequence[Side], ends: dict[Side, End], thorough: bool) -> None:
        """Find the end of the profile on each of these sides, and put it in `ends`."""
        for side in sides:
            quantity = self.rows[side.label].quantity
            known = self._points_of(list(ends.values()))
            ends[side] = find_end(self.region, quantity, side.sign, known, thorough)

    def _follow_if_outreaching(self, side: Side, ends: dict[Side, End]) -> None:
        """Put a profile's end in `ends`, if a quick search gets well beyond Wald's limit."""
        quantity = self.rows[side.label].quantity
        known = self._points_of(list(ends.values()))
        point = probe(self.region, quantity, side.sign, self._tolerated_limit(side), known)
        if point is not None:
            known = np.vstack([known, point])
            ends[side] = find_end(self.region, quantity, side.sign, known, thorough=False)

    def _forget_those_near_wald(self, sides: Sequence[Side], ends: dict[Side, End]) -> None:
        """Remove the ends on these sides that leave every rough estimate near its Wald interval."""
        found = [side for side in sides if side in ends and not np.isnan(ends[side].limit)]
        if not found:
            return
        at_ends = self._values_at(np.array([ends[side].point for side in found]))
        is_telling = np.zeros(len(found), bool)
        for side in _both_sides(self._rough):
            is_telling |= self._is_beyond_wald(side, at_ends[side.label])
        for side in compress(found, ~is_telling):
            del ends[side]

    def _outreached_sides(self, ends: Mapping[Side, End]) -> list[Side]:
        """Return the sides on which some end lies well beyond the limit that a row has so far."""
        at_ends = self._values_at(self._points_of(list(ends.values())))
        sides = []
        for side, end in ends.items():
            estimate = self._errors[side.label].estimate
            reach = side.sign * (at_ends[side.label] - estimate)
            own_reach = side.sign * (end.limit - estimate)
            if (reach > _MAX_OVERSHOOT * own_reach + _ROUNDING_ERROR).any():
                sides.append(side)
        for side in _both_sides(self._with_wald):
            if side not in ends and self._is_beyond_wald(side, at_ends[side.label]).any():
                sides.append(side)
        return sides

    def _tolerated_limit(self, side: Side) -> float:
        """Return the value on the link scale past which a row is well beyond its Wald limit."""
        bounds = self.rows[side.label].quantity.bounds
        return normality.tolerated_limit(self._errors[side.label], bounds, side.sign)

    def _is_beyond_wald(self, side: Side, values: np.ndarray) -> np.ndarray:
        """Return which values of a row are well beyond its Wald limit on one side."""
        with np.errstate(divide="ignore", invalid="ignore"):
            on_link = to_link(values, self.rows[side.label].quantity.bounds)
        return side.sign * (on_link - self._tolerated_limit(side)) > 0

    def _points_of(self, ends: Sequence[End]) -> np.ndarray:
        """Return the `known` points (point, coordinate), and then those of some ends."""
        return np.array([*self.known, *[end.point for end in ends]])

    def _values_at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return each row's values at some points (point, coordinate), by its label."""
        space = self.region.space
        theta = space.layout.split(space.parameters(points))
        evaluate = cache(lambda vector: np.asarray(vector(theta)))  # Many rows share one vector.
        values = {}
        with np.errstate(all="ignore"):  # An end may lie so far out that some rate overflows.
            for label, row in self.rows.items():
                vector, place, _ = row.quantity
                values[label] = np.broadcast_to(evaluate(vector)[..., place], len(points))
        return values


def _both_sides(labels: Sequence[str]) -> list[Side]:
    """Return the lower and the upper side of each of these rows."""
    return [Side(label, sign) for label in labels for sign in (-1, 1)]
