"""Convergence diagnostics, and warnings in plain words when the draws cannot be trusted.

R-hat and the effective sample sizes (ESS) are ArviZ's: the rank-normalised ones of Vehtari, Gelman,
Simpson, Carpenter and Bürkner (2021). Arrays of draws are (chain, draw, quantity).
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from resight.errors import listing

MAX_R_HAT = 1.01
MIN_ESS = 400
_MAX_DIVERGENT_SHARE = 0.0025
_MAX_SHARE_AT_MAX_DEPTH = 0.0025
_MIN_DRAWS = 4  # in a chain, for ArviZ to compute anything
_MIN_DRAWS_TO_COMPARE_MODES = 100


class Mixing(NamedTuple):
    """The rank-normalised R-hat and bulk ESS of each quantity, or NaN where undefined."""

    r_hat: np.ndarray
    ess: np.ndarray


def mixing(draws: np.ndarray) -> Mixing:
    """Return each quantity's R-hat and bulk ESS. A lone chain's two halves count as two chains."""
    n_chains, n_draws, n_quantities = draws.shape
    r_hat = np.full(n_quantities, np.nan)
    ess = np.full(n_quantities, np.nan)
    varies = draws.max(axis=(0, 1)) > draws.min(axis=(0, 1))
    if n_draws < _MIN_DRAWS or not varies.any():
        return Mixing(r_hat, ess)

    chains = draws[..., varies]
    ess[varies] = array_stats.ess(chains, chain_axis=0, draw_axis=1, method="bulk")
    if n_chains == 1:
        half = n_draws // 2
        chains = chains[0, : 2 * half].reshape(2, half, -1)
    if chains.shape[1] >= _MIN_DRAWS:
        r_hat[varies] = array_stats.rhat(chains, chain_axis=0, draw_axis=1)
    return Mixing(r_hat, ess)


def tail_ess(draws: np.ndarray) -> np.ndarray:
    """Return the lesser of the ESS of each quantity's 5% quantile and that of its 95% quantile."""
    return array_stats.ess(draws, chain_axis=0, draw_axis=1, method="tail", prob=(0.05, 0.95))


def problems(
    names: list[str], draws: np.ndarray, diagnostics: Mixing, sample_stats: xr.Dataset
) -> list[str]:
    """Return a warning, with its cure, for each thing that is wrong with the draws."""
    if np.isnan(diagnostics.ess).all():
        return [
            "There are too few draws to judge convergence, or the chains never moved. Raise draws."
        ]
    return [
        *_trajectory_warnings(sample_stats),
        *_mixing_warnings(names, diagnostics),
        *_tail_warnings(names, draws, diagnostics),
        *_multimodality_warnings(names, draws),
    ]


def _trajectory_warnings(sample_stats: xr.Dataset) -> list[str]:
    """Return warnings of divergences, and of trajectories that reached the maximum tree depth."""
    warnings = []
    diverging = sample_stats["diverging"].to_numpy()
    if diverging.mean() >= _MAX_DIVERGENT_SHARE:
        warnings.append(
            f"{diverging.sum()} of {diverging.size} draws diverged ({diverging.mean():.1%}), so "
            "the estimates may be biased. Try target_accept=0.99, or tighter priors on standard "
            "deviations."
        )
    cut_short = sample_stats["maxdepth_reached"].to_numpy()
    if cut_short.mean() >= _MAX_SHARE_AT_MAX_DEPTH:
        warnings.append(
            f"{cut_short.sum()} of {cut_short.size} draws ({cut_short.mean():.1%}) stopped at the "
            "maximum tree depth, so the chains may not have reached the tails. Raise max_depth in "
            "the model's sampler settings, or simplify the model."
        )
    return warnings


def _mixing_warnings(names: list[str], diagnostics: Mixing) -> list[str]:
    """Return warnings of a high R-hat and of a low bulk ESS."""
    r_hat, ess = diagnostics
    warnings = []
    is_high = r_hat > MAX_R_HAT
    if is_high.any():
        worst = int(np.nanargmax(r_hat))
        warnings.append(
            f"The chains have not converged: R-hat is above {MAX_R_HAT} for {is_high.sum()} of "
            f"{len(names)} parameters, and {r_hat[worst]:.3f} for {names[worst]}. Try more "
            "draws and tune."
        )
    is_low = ess < MIN_ESS
    if is_low.any():
        worst = int(np.nanargmin(ess))
        warnings.append(
            f"The effective sample size (ESS) is under {MIN_ESS} for {is_low.sum()} of "
            f"{len(names)} parameters, and {ess[worst]:.0f} for {names[worst]}, so their "
            "intervals are rough. Try more draws."
        )
    return warnings


def _tail_warnings(names: list[str], draws: np.ndarray, diagnostics: Mixing) -> list[str]:
    """Return a warning of the quantities whose bulk mixes well enough, and whose tails do not."""
    is_finite = np.isfinite(draws).all(axis=(0, 1))
    judged = np.flatnonzero((diagnostics.ess >= MIN_ESS) & is_finite)
    if not len(judged):
        return []
    ess = tail_ess(draws[..., judged])
    is_low = ess < MIN_ESS
    if not is_low.any():
        return []
    worst = int(np.nanargmin(ess))
    return [
        f"The tail ESS is under {MIN_ESS} for {is_low.sum()} of {len(names)} parameters, and "
        f"{ess[worst]:.0f} for {names[judged[worst]]}, so the ends of their intervals are rough. "
        "Try more draws."
    ]


def _multimodality_warnings(names: list[str], draws: np.ndarray) -> list[str]:
    """Return a warning of the quantities for which two chains' 90% intervals do not overlap."""
    if draws.shape[1] < _MIN_DRAWS_TO_COMPARE_MODES:
        return []
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=1)
    is_separated = lower.max(axis=0) > upper.min(axis=0)
    if not is_separated.any():
        return []
    separated = [names[index] for index in np.flatnonzero(is_separated)]
    return [
        f"The chains sit in different modes: they do not overlap on {listing(separated, 6)}. More "
        "draws will not cure this. Look for states that can swap labels, and choose between them "
        "with a prior or a fixed cell."
    ]
