"""The head of a report: did it converge, does it fit, and what should not be trusted."""

from typing import NamedTuple

from resight.checks.assessment import Assessment
from resight.inference.posterior import Posterior
from resight.inference.result import Result

_EXTENDED = "The model was extended in PyMC. The estimates include that, but the checks and methods here do not."


class Finding(NamedTuple):
    """The answer to one of those questions."""

    good: bool
    headline: str
    details: list[str]


def verdict(assessed: Assessment) -> list[Finding]:
    """All three answers, in that order."""
    return [_convergence(assessed.result), fit(assessed), trust(assessed)]


def _convergence(result: Result) -> Finding:
    subject = "sampler" if isinstance(result, Posterior) else "search for the maximum"
    if result.convergence:
        return Finding(False, f"The {subject} did not converge. Do not use these estimates yet.", result.convergence)
    return Finding(True, f"The {subject} converged.", [])


def fit(assessed: Assessment) -> Finding:
    """Which checks fail, with their advice."""
    checks = assessed.checks()
    advice = [f"{name} (p = {one.p_value:.3f}): {one.advice}" for name, one in checks.items() if not one.passed]
    if advice:
        return Finding(False, f"The model does not fit: it fails {len(advice)} of {len(checks)} checks.", advice)
    return Finding(True, f"The model passes all {len(checks)} checks of fit.", [])


def trust(assessed: Assessment) -> Finding:
    """What else a reader should know."""
    result = assessed.result
    doubts = [message for message in assessed.diagnosis() if message not in result.convergence]
    doubts += result.likelihood.about.notes
    if isinstance(result, Posterior) and result.extended:
        doubts.append(_EXTENDED)
    survival_is = result.likelihood.survival_is.sentence
    if doubts:
        return Finding(False, "Take care with the following.", [*doubts, survival_is])
    return Finding(True, "No estimate is confounded or rests on its prior alone.", [survival_is])
