"""Whether the sampler's draws can be trusted, in plain words."""

from importlib import import_module
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from resight.errors import listing
from resight.inference.quantiles import quantiles

MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT, MOST_CUT_SHORT = 1.01, 400, 0.0025, 0.0025


class Mixing(NamedTuple):
    """Each quantity's rank-normalised R-hat and bulk ESS, or NaN where they are undefined."""

    r_hat: np.ndarray
    ess: np.ndarray


def mixing(draws: np.ndarray) -> Mixing:
    """Of draws shaped (chain, draw, quantity). One chain is compared with itself, by halves."""
    # it takes a second to load
    array_stats = import_module("arviz_stats.base").array_stats
    chains, length, size = draws.shape
    r_hat, ess = np.full((2, size), np.nan)
    varies = draws.max((0, 1)) > draws.min((0, 1))
    if length >= 4 and varies.any():
        each = np.moveaxis(draws[..., varies], -1, 0)
        # ranking is most of the cost, and ArviZ would do it for each measure anew
        scores = _normal_scores(_even(each))
        ess[varies] = array_stats.ess(scores, method="mean")
        if chains == 1 and length >= 8:
            each = each[..., : length // 2 * 2].reshape(len(each), 2, -1)
            scores = _normal_scores(_even(each))
        if each.shape[1] > 1:
            folded = _normal_scores(
                abs(_even(each) - np.median(_even(each), axis=(1, 2), keepdims=True))
            )
            r_hat[varies] = np.fmax(
                *(array_stats.rhat(one, method="split") for one in (scores, folded))
            )
    return Mixing(r_hat, ess)


def tail_ess(draws: np.ndarray) -> np.ndarray:
    """Return the lesser ESS of the 5% and 95% quantiles (Vehtari et al. 2021), for draws (chain,
    draw, quantity).
    """
    array_stats = import_module("arviz_stats.base").array_stats
    return array_stats.ess(draws, chain_axis=0, draw_axis=1, method="tail", prob=(0.05, 0.95))


def _even(draws: np.ndarray) -> np.ndarray:
    """Chains (quantity, chain, draw) without any middle draw, which belongs to neither half."""
    return np.delete(draws, draws.shape[2] // 2, axis=2) if draws.shape[2] % 2 else draws


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Blom's, of each quantity's ranks over (chain, draw). Ties share their mean rank."""
    count = draws[0].size
    # ranks 1, 1.5, 2 and so on
    score_at = special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    found = np.empty((len(draws), count))
    for scores, values in zip(found, draws.reshape(-1, count), strict=True):
        order = values.argsort()
        rising = values[order]
        # of each run of ties
        edges = np.flatnonzero(np.concatenate([[True], rising[1:] != rising[:-1], [True]]))
        scores[order] = score_at[edges[:-1] + edges[1:] - 1].repeat(np.diff(edges))
    return found.reshape(draws.shape)


def problems(names: list[str], draws: np.ndarray, found: Mixing, sampler: xr.Dataset) -> list[str]:
    """What is wrong with these draws, each with its cure."""
    if np.isnan(found.ess).all():
        return [
            "There are too few draws to judge convergence, or the chains never moved. Raise draws."
        ]
    return [
        *_of_trajectories(sampler),
        *_of_mixing(names, found),
        *_of_tails(names, draws, found),
        *_of_modes(names, draws),
    ]


def _of_trajectories(sampler: xr.Dataset) -> list[str]:
    found, diverging, cut_short = (
        [],
        sampler["diverging"].to_numpy(),
        sampler["maxdepth_reached"].to_numpy(),
    )
    if diverging.mean() >= MOST_DIVERGENT:
        found.append(
            f"{diverging.sum()} of {diverging.size} draws diverged ({diverging.mean():.1%}), so "
            "the estimates may be biased. Try target_accept=0.99, or tighter priors on standard "
            "deviations."
        )
    if cut_short.mean() >= MOST_CUT_SHORT:
        found.append(
            f"{cut_short.sum()} of {cut_short.size} draws ({cut_short.mean():.1%}) stopped at the "
            "maximum tree depth, so the chains may not have reached the tails. Raise max_depth in "
            "the model's sampler settings, or simplify the model."
        )
    return found


def _of_mixing(names: list[str], mixed: Mixing) -> list[str]:
    found, high, low = [], mixed.r_hat > MOST_R_HAT, mixed.ess < LEAST_ESS
    if high.any():
        worst = int(np.nanargmax(mixed.r_hat))
        found.append(
            f"The chains have not converged: R-hat is above {MOST_R_HAT} for {high.sum()} of "
            f"{len(names)} parameters, and {mixed.r_hat[worst]:.3f} for {names[worst]}. Try more "
            "draws and tune."
        )
    if low.any():
        worst = int(np.nanargmin(mixed.ess))
        found.append(
            f"The effective sample size (ESS) is under {LEAST_ESS} for {low.sum()} of "
            f"{len(names)} parameters, and {mixed.ess[worst]:.0f} for {names[worst]}, so their "
            "intervals are rough. Try more draws."
        )
    return found


def _of_tails(names: list[str], draws: np.ndarray, mixed: Mixing) -> list[str]:
    """Warn of the quantities whose bulk mixes well enough, and whose tails do not."""
    judged = np.flatnonzero((mixed.ess >= LEAST_ESS) & np.isfinite(draws).all((0, 1)))
    ess = tail_ess(draws[..., judged]) if len(judged) else np.zeros(0)
    low = ess < LEAST_ESS
    if not low.any():
        return []
    worst = int(np.nanargmin(ess))
    return [
        f"The tail ESS is under {LEAST_ESS} for {low.sum()} of {len(names)} parameters, and "
        f"{ess[worst]:.0f} for {names[judged[worst]]}, so the ends of their intervals are rough. "
        "Try more draws."
    ]


def _of_modes(names: list[str], draws: np.ndarray) -> list[str]:
    low, high = quantiles(draws.swapaxes(0, 1), [0.05, 0.95])
    apart = [names[k] for k in np.flatnonzero(low.max(0) > high.min(0))]
    if not apart or draws.shape[1] < 100:
        return []
    return [
        f"The chains sit in different modes: they do not overlap on {listing(apart, 6)}. More "
        "draws will not cure this. Look for states that can swap labels, and choose between them "
        "with a prior or a fixed cell."
    ]
