"""Numbers of animals by group, from a model whose newcomers follow those groups."""

from collections.abc import Sequence

from resight.errors import warn
from resight.inference.mcmc.posterior import Posterior
from resight.inference.mle import maximising
from resight.model.abundance.headcount import Headcount
from resight.results.assessment import Assessment


def for_groups(assessed: Assessment, by: Sequence[str]) -> Assessment:
    """Return the result from which numbers can be split `by` some columns.

    Groups that share their newcomers must share their trend. So where the user left the newcomers
    to the default, the model is estimated again with newcomers by group. Otherwise the result is
    returned as it is, to count or to refuse.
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
        spec = result.spec.changed(**{wanted.rate: wanted.formula})
        if isinstance(result, Posterior):
            from resight.inference.mcmc import sampling

            refit = Assessment(
                sampling.fit(spec, result.sampler, result.run["seed"], cores=None, progress=False)
            )
        else:
            refit = Assessment(maximising.maximize(spec))
        for message in refit.result.convergence:
            warn(f"With {wanted.rate} = '{wanted.formula}': {message}")
        assessed.by_group[wanted.formula] = refit
    return assessed.by_group[wanted.formula]
