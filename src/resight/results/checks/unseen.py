"""Checks that an abundance rests on the data, and not on animals that could hardly be seen."""

import numpy as np

from resight.errors import listing
from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import Result
from resight.model.abundance.whole_population import WholePopulationCensus
from resight.model.layout import Layout

_RARELY_SEEN = 0.1  # a chance of ever being caught
_MAX_RARELY_SEEN_SHARE = 0.2  # of the total
_DRAWS_FOR_SHARE = 40

# Power-scaling raises the priors to the powers 1 ± this, which narrows them and widens them.
_POWER_STEP = 0.25
_MAX_LIMIT_RATIO = 1.3  # of the upper limit under the wide priors to that under the narrow ones
_MIN_DRAWS_TO_REWEIGHT = 400


def abundance_doubts(result: Result) -> list[str]:
    """Return the warnings about a result's numbers of animals, if it estimates any."""
    if result.likelihood.abundance_hmm is None:
        return []
    doubts = _zero_detection_warnings(result) + _rarely_seen_warnings(result)
    if isinstance(result, Posterior):
        doubts += _prior_sensitivity_warnings(result)
    return doubts


def _zero_detection_warnings(result: Result) -> list[str]:
    """Return a warning of the seasons in which detection is estimated at zero, if there are any."""
    census = result.likelihood.census(())
    if not isinstance(census, WholePopulationCensus):
        return []
    occasions = census.structure.occasions
    is_blind = census.blind_seasons(result.centre).any(axis=0)
    seasons = occasions.seasons[occasions.surveyed][is_blind]
    if not len(seasons):
        return []
    return [
        f"Detection is estimated at 0 in {listing(seasons.tolist())}, for some animals or all, so "
        "the data cannot say how many had arrived by then. Those numbers are left out, with the "
        "recruits and growth on either side. Tie the seasons together with a simpler formula for "
        "detection or for the newcomers, or use fit()."
    ]


def _rarely_seen_warnings(result: Result) -> list[str]:
    """Return a warning if much of the total is animals that have little chance of capture."""
    captured = result.likelihood.abundance_hmm
    assert captured is not None
    draws = result.thinned(_DRAWS_FOR_SHARE)
    share = np.mean([captured.share_rarely_caught(_RARELY_SEEN, x) for x in draws])
    if not share > _MAX_RARELY_SEEN_SHARE:
        return []
    return [
        f"The total rests on animals that are almost never seen: {share:.0%} of it has under a "
        f"{_RARELY_SEEN:.0%} chance of ever being caught. Their number comes from the model's form "
        "more than from the data. Compare other models of detection, and trust the lower limit "
        "more than the rest."
    ]


def _prior_sensitivity_warnings(posterior: Posterior) -> list[str]:
    """Return a warning if the upper limit of an abundance moves much with the priors."""
    sensitive = _sensitive_upper_limits(posterior)
    if not sensitive:
        return []
    ratios = {season: wide / narrow for season, (narrow, wide) in sensitive.items()}
    season = max(ratios, key=ratios.__getitem__)
    narrow, wide = sensitive[season]
    others = ""
    if len(sensitive) > 1:
        others = f", and so is that of {len(sensitive) - 1} more"
    return [
        f"The upper limit of abundance[{season}] is the prior's{others}: slightly narrower or "
        f"wider priors move it from {narrow:,.0f} to {wide:,.0f}. The data do not rule out many "
        "more animals that are seldom caught. Report the median and the lower limit, or give "
        "detection a prior from what is known of it."
    ]


def _sensitive_upper_limits(posterior: Posterior) -> dict[int, tuple[float, float]]:
    """Return abundance's upper limits under narrower and wider priors, where they differ much.

    This is power-scaling sensitivity analysis (Kallioinen et al. 2024): nothing is refitted, but
    the draws are reweighted. The keys are seasons, and confounded ones are left out.
    """
    x = posterior.x.reshape(-1, posterior.x.shape[-1])
    if len(x) < _MIN_DRAWS_TO_REWEIGHT:
        return {}
    abundance = posterior.numbers()["abundance"]
    seasons = abundance["season"].to_numpy()
    draws_by_season = abundance.to_numpy().reshape(len(x), -1).T
    log_prior = _top_level_log_prior(posterior.likelihood.layout, x)

    sensitive = {}
    for season, draws in zip(seasons, draws_by_season, strict=True):
        narrow = _upper_limit(draws, log_weights=_POWER_STEP * log_prior)
        wide = _upper_limit(draws, log_weights=-_POWER_STEP * log_prior)
        moves_much = wide > _MAX_LIMIT_RATIO * narrow > 0
        if moves_much and f"abundance[{season}]" not in posterior.redundancy.numbers:
            sensitive[season] = (narrow, wide)
    return sensitive


def _top_level_log_prior(layout: Layout, x: np.ndarray) -> np.ndarray:
    """Return each draw's log density under the priors that a user chooses.

    The density of a random effect is part of the model, and is left out.
    """
    is_top_level = {}
    for parameter in layout.parameters:
        is_top_level[parameter.name] = np.full(len(parameter.labels), parameter.role != "effect")
    return layout.log_prior(x)[:, layout.join(is_top_level)].sum(axis=1)


def _upper_limit(draws: np.ndarray, log_weights: np.ndarray) -> float:
    """Return the 97.5% quantile of weighted draws."""
    weights = np.exp(log_weights - log_weights.max())
    return float(np.quantile(draws, 0.975, weights=weights, method="inverted_cdf"))
