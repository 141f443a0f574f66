"""Whether the total of a population rests on the data, or on animals that the study could hardly
have seen.
"""

import numpy as np

from resight.errors import listing
from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import Result
from resight.model.layout import Layout
from resight.model.abundance.whole_population import WholePopulation

_RARELY = 0.1  # a chance of ever being caught
_MANY = 0.2  # as a share of the total
_DRAWS = 40
_POWER = 0.25  # by which the priors are widened, and narrowed
_SWAYED = 1.3  # the ratio of the upper limits that then result
_LEAST_DRAWS = 400


def number_doubts(result: Result) -> list[str]:
    """The warnings that apply."""
    if result.likelihood.captured is None:
        return []
    found = _blind_seasons(result) + _rarely_seen(result)
    if isinstance(result, Posterior):
        found += _prior_in_the_tail(result)
    return found


def _blind_seasons(result: Result) -> list[str]:
    census = result.likelihood.census(())
    if not isinstance(census, WholePopulation):
        return []
    occasions = census.structure.occasions
    seasons = occasions.seasons[occasions.surveyed][census.blind_seasons(result.centre).any(0)]
    if not len(seasons):
        return []
    return [
        f"Detection is estimated at 0 in {listing(seasons.tolist())}, for some animals or all, so "
        "the data cannot say how many had arrived by then. Those numbers are left out, with the "
        "recruits and growth on either side. Tie the seasons together with a simpler formula for "
        "detection or for the newcomers, or use fit()."
    ]


def _rarely_seen(result: Result) -> list[str]:
    captured = result.likelihood.captured
    assert captured is not None
    share = np.mean([captured.share_under(_RARELY, x) for x in result.thinned(_DRAWS)])
    if not share > _MANY:
        return []
    return [
        f"The total rests on animals that are almost never seen: {share:.0%} of it has under a "
        f"{_RARELY:.0%} chance of ever being caught. Their number comes from the model's form "
        "more than from the data. Compare other models of detection, and trust the lower limit "
        "more than the rest."
    ]


def _prior_in_the_tail(posterior: Posterior) -> list[str]:
    """By power-scaling (Kallioinen et al. 2024): the draws are reweighted to priors a little wider,
    and narrower.
    """
    x = posterior.x.reshape(-1, posterior.x.shape[-1])
    if len(x) < _LEAST_DRAWS:
        return []
    present = posterior.numbers()["abundance"]
    log_prior, swayed = _log_prior(posterior.likelihood.layout, x), {}
    for season, values in zip(present["season"].to_numpy(), present.to_numpy().reshape(len(x), -1).T, strict=True):
        narrow, wide = (_upper_limit(values, power * log_prior) for power in (_POWER, -_POWER))
        if wide > _SWAYED * narrow > 0 and f"abundance[{season}]" not in posterior.redundancy.numbers:
            swayed[season] = narrow, wide
    if not swayed:
        return []
    season = max(swayed, key=lambda one: swayed[one][1] / swayed[one][0])
    narrow, wide = swayed[season]
    others = f", and so is that of {len(swayed) - 1} more" if len(swayed) > 1 else ""
    return [
        f"The upper limit of abundance[{season}] is the prior's{others}: slightly narrower or "
        f"wider priors move it from {narrow:,.0f} to {wide:,.0f}. The data do not rule out many "
        "more animals that are seldom caught. Report the median and the lower limit, or give "
        "detection a prior from what is known of it."
    ]


def _log_prior(layout: Layout, x: np.ndarray) -> np.ndarray:
    """Of the priors that the user chose, which those of the random effects are not."""
    chosen = layout.join({p.name: np.full(len(p.labels), p.role != "effect") for p in layout.parameters})
    return layout.log_prior(x)[:, chosen].sum(1)


def _upper_limit(values: np.ndarray, log_weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.975, weights=np.exp(log_weights - log_weights.max()), method="inverted_cdf"))
