"""The end of a quantity's 95% profile interval, which has withstood a challenge.

A maximisation can stop at a local maximum, as when another rate stays on a boundary that it should
have left. The profile then seems to fall too soon, and the interval is too narrow. So each limit is
*challenged* by a search that first draws every rate off its boundary, and the profile is followed
on if that passes the limit. Further challenges come from other peaks and from scattered starts, if
the search is `thorough` or the profile has stopped short of the region's edge.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from resight.formula.priors.parameters import constrain
from resight.inference.mle.profile import Limit, Profile, Step
from resight.inference.mle.region import LikelihoodRegion, searching
from resight.inference.mle.starts import scattered_starts
from resight.inference.summary import Quantity

_MAX_CHALLENGES = 12  # of one limit
_NEAR_SPREADS = [1] * 4  # the standard deviations of scattered starts
_FAR_SPREADS = [5] * 8  # which are wide enough to put rates on boundaries
_MAX_SIZE_FOR_FAR_STARTS = 15  # parameters, among more of which such starts lead nowhere
_MIN_AGREEING = 2  # challengers that must come to the same limit
_MIN_AGREEING_IF_IN_DOUBT = 4  # with hidden classes, or once a challenger has ended elsewhere

# These are in log-likelihood.
_MIN_RISE = 0.01  # by which one branch of a profile must be above another
_STEEPEST_SLOPE = 4.0  # for a standard error, which is twice a normal profile's at its limit


class End(NamedTuple):
    """A limit of a profile interval, and the point of the likelihood region that comes nearest.

    The `limit` is on the quantity's own scale. It is NaN if the search could not find it.
    """

    limit: float
    point: np.ndarray


def find_end(
    region: LikelihoodRegion, quantity: Quantity, sign: int, known: np.ndarray, thorough: bool
) -> End:
    """Return the lower (−1) or the upper (1) end of a quantity's 95% profile interval.

    `known` holds points (point, coordinate) of the region, which the interval is sure to reach.
    """
    with searching():
        profile = Profile.from_quantity(region, quantity, sign)
        limit = _challenge_until_upheld(profile, profile.follow_from_peak(known), thorough)
        on_own_scale, _ = constrain(np.array(sign * limit.eta), quantity.bounds)
    return End(float(on_own_scale), limit.furthest.point)


def probe(
    region: LikelihoodRegion, quantity: Quantity, sign: int, value_on_link: float, known: np.ndarray
) -> np.ndarray | None:
    """Aim quick searches at a low (−1) or a high (1) value of a quantity.

    Return a point of the region at which one comes near that value, or None if none does. `known`
    holds points (point, coordinate) of the region, from which they may start.
    """
    with searching():
        profile = Profile.from_quantity(region, quantity, sign)
        target = min(sign * value_on_link, profile.max_eta)
        for step in _probes(profile, target, known):
            if step.is_inside and profile.has_reached(step, target):
                return step.point
    return None


def _probes(profile: Profile, target: float, known: np.ndarray) -> Iterator[Step]:
    """Yield the step that a target leads to from the maximum, and if need be from other starts."""
    yield profile.maximise(profile.first_start(), target)
    if profile.region.is_rugged:
        yield profile.maximise(profile.furthest_of(known).point, target)
        yield profile.maximise_afresh(profile.region.space.start, target)


def _challenge_until_upheld(profile: Profile, limit: Limit, thorough: bool) -> Limit:
    """Follow the profile on from each challenger that passes its limit, until none does."""
    for _ in range(_MAX_CHALLENGES):
        if np.isnan(limit.just_beyond):  # The profile runs to the bound, or it has been lost.
            return limit
        challengers = _challengers(profile, limit, thorough)
        winner = next((step for step in challengers if _passes(profile, step, limit)), None)
        if winner is None:
            return limit

        before = limit.furthest
        furthest = max(before, winner, key=lambda step: step.eta)
        limit = profile.follow(winner.point, winner.eta, furthest)
        if limit.furthest.eta < before.eta + profile.min_gain:
            return limit
    return Limit(np.nan, limit.furthest)


def _challengers(profile: Profile, limit: Limit, thorough: bool) -> Iterator[Step]:
    """Yield the steps at which searches end that aim beyond a limit, the cheapest first."""
    region = profile.region
    if limit.furthest.is_on_edge and not thorough:
        yield profile.maximise_afresh(limit.furthest.point, limit.just_beyond)
        return

    for peak in [region.peak, *region.other_peaks]:
        yield profile.maximise(_with_quantity_freed(profile, peak), limit.just_beyond)
    yield from _fresh_challengers(profile, limit)
    # A small study may fit nearly as well with some coefficient infinite, which fresh searches miss.
    if region.space.size <= _MAX_SIZE_FOR_FAR_STARTS:
        for start in scattered_starts(region.space, _FAR_SPREADS):
            yield profile.maximise(start, limit.just_beyond)


def _fresh_challengers(profile: Profile, limit: Limit) -> Iterator[Step]:
    """Yield the steps of searches that keep off boundaries, until enough agree with a limit.

    Each start aims just beyond the limit. For a probability or a coefficient it first aims far
    beyond, since a profile may rise again.
    """
    region = profile.region
    is_in_doubt = region.space.density.relabelling.is_multimodal
    n_agreeing = 0
    for start in [
        region.space.start,
        limit.furthest.point,
        *scattered_starts(region.space, _NEAR_SPREADS),
    ]:
        if limit.furthest.eta < profile.distant_eta:
            yield profile.maximise_afresh(start, profile.distant_eta)
        challenger = profile.maximise_afresh(start, limit.just_beyond)
        yield challenger

        if profile.agree(challenger, limit.furthest):
            n_agreeing += 1
        else:
            is_in_doubt = True
        if n_agreeing >= (_MIN_AGREEING_IF_IN_DOUBT if is_in_doubt else _MIN_AGREEING):
            return


def _with_quantity_freed(profile: Profile, peak: np.ndarray) -> np.ndarray:
    """Return a peak, with only the coordinates that move the quantity drawn off boundaries.

    Other starts draw every coordinate in, and so can lose a long ridge on which the peak lies.
    """
    _, gradient = profile.eta.value_and_gradient(profile.inner_point)
    return np.where(gradient != 0, profile.inner_point, peak)


def _passes(profile: Profile, challenger: Step, limit: Limit) -> bool:
    """Return whether a challenger shows that the region reaches beyond a limit.

    It does if it is further out, or if it is just short but on a higher branch of the profile.
    """
    if not challenger.is_inside:
        return False
    shortfall = limit.furthest.eta - challenger.eta
    if shortfall < -profile.min_gain:
        return True
    fall_at_limit = challenger.fall + _STEEPEST_SLOPE * max(shortfall, 0) / profile.scale
    return fall_at_limit < limit.furthest.fall - _MIN_RISE
