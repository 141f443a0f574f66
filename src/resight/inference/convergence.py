"""Whether the sampler's draws can be trusted, in plain words."""

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from resight.errors import listing

MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT, MOST_CUT_SHORT = 1.01, 400, 0.0025, 0.0025


def diagnostics(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised R-hat and bulk ESS of draws shaped (chain, draw, quantity). NaN where they are undefined."""
    r_hat, ess = np.full((2, draws.shape[-1]), np.nan)
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if draws.shape[1] >= 4 and varies.any():
        # One chain is compared with itself, by halves.
        halves = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[-1])
        chains = draws if len(draws) > 1 or draws.shape[1] < 8 else halves
        ess[varies] = array_stats.ess(draws[..., varies], chain_axis=0, draw_axis=1, method="bulk")
        if len(chains) > 1:
            r_hat[varies] = array_stats.rhat(chains[..., varies], chain_axis=0, draw_axis=1)
    return r_hat, ess


def problems(names: list[str], draws: np.ndarray, r_hat: np.ndarray, ess: np.ndarray, sampler: xr.Dataset) -> list[str]:
    found, diverging, cut_short = [], sampler["diverging"].to_numpy(), sampler["maxdepth_reached"].to_numpy()
    if np.isnan(ess).all():
        return ["There are too few draws to judge convergence, or the chains never moved. Raise draws."]
    if diverging.mean() >= MOST_DIVERGENT:
        found.append(
            f"{diverging.sum()} of {diverging.size} draws diverged ({diverging.mean():.1%}), so the estimates may be "
            "biased. Try target_accept=0.99, or tighter priors on standard deviations."
        )
    if cut_short.mean() >= MOST_CUT_SHORT:
        found.append(
            f"{cut_short.sum()} of {cut_short.size} draws ({cut_short.mean():.1%}) stopped at the maximum tree depth, so the "
            "chains may not have reached the tails. Raise max_depth in the model's sampler settings, or simplify the model."
        )
    if np.nanmax(np.append(r_hat, 0)) > MOST_R_HAT:
        worst = int(np.nanargmax(r_hat))
        found.append(
            f"The chains have not converged: R-hat is above {MOST_R_HAT} for {(r_hat > MOST_R_HAT).sum()} of {len(names)} "
            f"parameters, and {r_hat[worst]:.3f} for {names[worst]}. Try more draws and tune."
        )
    if np.nanmin(ess) < LEAST_ESS:
        worst = int(np.nanargmin(ess))
        found.append(
            f"The effective sample size (ESS) is under {LEAST_ESS} for {(ess < LEAST_ESS).sum()} of {len(names)} "
            f"parameters, and {ess[worst]:.0f} for {names[worst]}, so their intervals are rough. Try more draws."
        )
    low, high = np.quantile(draws, [0.05, 0.95], axis=1)
    apart = np.flatnonzero(low.max(0) > high.min(0))
    if len(apart) and draws.shape[1] >= 100:
        found.append(
            f"The chains sit in different modes: they do not overlap on {listing([names[k] for k in apart], 6)}. More "
            "draws will not cure this. Look for states that can swap labels, and choose between them with a prior or a fixed cell."
        )
    return found
