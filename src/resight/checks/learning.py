"""Which estimates are the prior's and not the data's."""

import numpy as np

from resight.errors import listing
from resight.inference.fit import Fit
from resight.inference.maximum import to_link
from resight.inference.summary import quantities


def prior_and_posterior(fit: Fit, count: int = 2000) -> dict[str, tuple[np.ndarray, np.ndarray, tuple[float, float]]]:
    """Draws from each, and the bounds, for every row of the summary."""
    model, posterior = fit.model, fit._thinned(count)
    both = np.vstack([model._prior_draws(np.random.default_rng(0), count), posterior])
    with np.errstate(all="ignore"):
        return {
            label: (values[:count], values[count:], q.bounds)
            for label, values, q in quantities(model, model._split(both))
        }


def prior_only(fit: Fit) -> list[str]:
    """A quantity counts if its central 80%, on the link scale, is nearly as wide as the prior's and has not moved."""
    names = []
    for label, (prior, posterior, bounds) in prior_and_posterior(fit).items():
        before, after = (to_link(np.quantile(draws, [0.1, 0.5, 0.9]), bounds) for draws in (prior, posterior))
        with np.errstate(invalid="ignore"):
            width = before[2] - before[0]
            if after[2] - after[0] > 0.75 * width > 0 and abs(after[1] - before[1]) < 0.25 * width:
                names.append(label)
    advice = "Do not report them as findings; merge their cells with others, or fix them."
    return (
        [f"Little but the prior informs {len(names)} of the estimates: {listing(names, 8)}. {advice}"] if names else []
    )
