"""Numbers of animals by group, from a model whose newcomers follow those groups."""

from collections.abc import Sequence

from resight.errors import warn
from resight.families.model_spec import ModelSpec
from resight.inference.mcmc.posterior import Posterior
from resight.inference.mle import maximising
from resight.inference.result import Result
from resight.model.abundance.headcount import Headcount
from resight.results.assessment import Assessment


def for_groups(assessment: Assessment, by: Sequence[str]) -> Assessment:
    """Return the assessment from which numbers can be split `by` some columns.

    Groups that share their newcomers must share their trend. So where the user left the newcomers
    to the default, the model is estimated again with newcomers by group. Otherwise the assessment
    is returned as it is, to count or to refuse.
    """
    result = assessment.result
    captured = result.likelihood.abundance_hmm
    is_extended = isinstance(result, Posterior) and result.extended
    if captured is None or is_extended:
        return assessment
    Headcount.split_by(captured.structure, by)  # a mistaken name is refused before any long run
    newcomers = captured.newcomers_needed_for(by)
    if newcomers is None or not newcomers.replaces_default:
        return assessment

    formula = newcomers.formula
    if formula not in assessment.by_group:
        spec = result.spec.changed(**{newcomers.rate: formula})
        refit = _estimate_like(result, spec)
        for message in refit.convergence:
            warn(f"With {newcomers.rate} = '{formula}': {message}")
        assessment.by_group[formula] = Assessment(refit)
    return assessment.by_group[formula]


def _estimate_like(result: Result, spec: ModelSpec) -> Result:
    """Estimate another model as a result was: by the same sampler and seed, or by its maximum."""
    if not isinstance(result, Posterior):
        return maximising.maximize(spec)
    from resight.inference.mcmc import sampling

    return sampling.fit(spec, result.sampler, result.run["seed"], cores=None, progress=False)
