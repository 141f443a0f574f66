"""The bias, precision, coverage and power of each design, with their Monte Carlo errors (mcse)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from resight.planning.scenarios import Design


def performance_table(
    estimates: pd.DataFrame, designs: Sequence[Design], replicates: int
) -> pd.DataFrame:
    """Return a row for each design and quantity, even for a design whose every refit failed."""
    groups = estimates.groupby([*Design._fields, "quantity"], sort=False)
    table = groups.apply(_measure)

    succeeded = set(table.index.droplevel("quantity"))
    index = list(table.index)
    for design in designs:
        if design not in succeeded:
            index.extend((*design, label) for label in estimates["quantity"].unique())
    table = table.reindex(index)
    for count in ("refits", "no_interval"):
        table[count] = table[count].fillna(0).astype(int)
    return table.assign(failed=replicates - table["refits"])


def _measure(refits: pd.DataFrame) -> pd.Series:
    """Return the measures for one quantity in one design.

    A refit that gives no interval neither covers the truth nor detects an effect.
    """
    truth = refits["truth"]
    lower = refits["lower"]
    upper = refits["upper"]
    error = (refits["estimate"] - truth).dropna()
    width = upper - lower
    # An effect that runs to infinity has an infinite width.
    width_mcse = np.nan if np.isinf(width).any() else width.sem()

    covers_truth = (lower <= truth) & (truth <= upper)
    excludes_zero = (lower > 0) | (upper < 0)
    coverage = covers_truth.mean()
    power = excludes_zero.mean() if refits["is_effect"].all() else np.nan
    return pd.Series(
        {
            "truth": truth.mean(),
            "bias": error.mean(),
            "bias_mcse": error.sem(),
            "sd": error.std(),
            "sd_mcse": error.std() / np.sqrt(2 * max(len(error) - 1, 1)),
            "width": width.mean(),
            "width_mcse": width_mcse,
            "coverage": coverage,
            "coverage_mcse": _binomial_error(coverage, len(refits)),
            "power": power,
            "power_mcse": _binomial_error(power, len(refits)),
            "refits": len(refits),
            "no_interval": width.isna().sum(),
        }
    )


def _binomial_error(share: float, n_trials: int) -> float:
    """Return the standard error of a share of some trials."""
    return np.sqrt(share * (1 - share) / n_trials)
