"""Numbers of animals by group, from a model whose newcomers follow those groups."""

from collections.abc import Sequence

from resight.cautions import warn
from resight.checks.assessment import Assessment
from resight.cores import usable_cores
from resight.inference import maximising
from resight.inference.posterior import Posterior
from resight.likelihood.headcount import Headcount


def for_groups(assessed: Assessment, by: Sequence[str]) -> Assessment:
    """Return the result from which numbers can be split `by` some columns.

    Groups that share their newcomers must share their trend. So where the user left the newcomers to the default, the
    model is estimated again with newcomers by group. Otherwise the result is returned as it is, to count or to refuse.
    """
    result = assessed.result
    captured = result.likelihood.captured
    if captured is None or (isinstance(result, Posterior) and result.extended):
        return assessed
    Headcount.of(captured.structure, by)  # a mistaken name is refused before any long run
    wanted = captured.newcomers_by(by)
    if wanted is None or not wanted.replaces_default:
        return assessed

    if wanted.formula not in assessed.by_group:
        recipe = result.recipe.changed(**{wanted.rate: wanted.formula})
        if isinstance(result, Posterior):
            from resight.inference import sampling

            refit = Assessment(sampling.fit(recipe, result.sampler, result.run["seed"], cores=None, progress=False))
        else:
            refit = Assessment(maximising.maximize(recipe, usable_cores()))
        for message in refit.result.convergence:
            warn(f"With {wanted.rate} = '{wanted.formula}': {message}")
        assessed.by_group[wanted.formula] = refit
    return assessed.by_group[wanted.formula]
