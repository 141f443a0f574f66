"""How far to trust a result: did it converge, does it fit, and what else should a reader know?"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from resight.errors import plural
from resight.inference.mcmc.posterior import Posterior
from resight.inference.population_size import Cell
from resight.inference.result import Result
from resight.inference.summary import Row
from resight.report.text.names import words
from resight.report.text.phrases import of_row
from resight.results.assessment import Assessment
from resight.results.checks.predictive import Check

type Checks = Mapping[str, Check]  # empty if they have not been made

_NOT_YET = "Do not use these estimates yet."
_EXTENDED = (
    "The model was extended in PyMC. The estimates include that, but the checks and methods here "
    "do not."
)


class Judgement(NamedTuple):
    """The answer to one of those questions. Only one that is not `good` has `details`."""

    good: bool
    headline: str
    details: Sequence[str] = ()


def verdict_on(assessed: Assessment, checks: Checks) -> list[Judgement]:
    """All three answers, in that order."""
    return [_convergence(assessed.result), _fit(checks), _trust(_doubts(assessed))]


def verdict_on_several(
    assessed: Mapping[str, Assessment],
    checks_of: Callable[[Assessment], Checks],
    doubts: Sequence[str],
    all_of_them: str,
    one_of_them: str,
) -> list[Judgement]:
    """The same for some models together, of which as a set there are further `doubts`."""
    checks = {name: checks_of(one) for name, one in assessed.items()}
    unsettled = [
        f"{name}: {line}" for name, one in assessed.items() for line in one.result.convergence
    ]
    misfits = [f"{name}: {line}" for name, own in checks.items() for line in _fit(own).details]
    cautions = [f"{name}: {line}" for name, one in assessed.items() for line in _doubts(one)]

    converged, fits = (
        Judgement(True, f"{all_of_them} converged."),
        Judgement(True, f"{all_of_them} passes its checks."),
    )
    if unsettled:
        converged = Judgement(False, f"{one_of_them} did not converge. {_NOT_YET}", unsettled)
    if misfits:
        fits = Judgement(False, f"{one_of_them} does not fit: it fails some checks.", misfits)
    elif not all(checks.values()):
        fits = Judgement(
            False, f"{one_of_them} is not yet checked. Call check() on each, or report()."
        )
    return [converged, fits, _trust([*doubts, *cautions])]


def _convergence(result: Result) -> Judgement:
    subject = "sampler" if isinstance(result, Posterior) else "search for the maximum"
    if result.convergence:
        return Judgement(False, f"The {subject} did not converge. {_NOT_YET}", result.convergence)
    return Judgement(True, f"The {subject} converged.")


def _fit(checks: Checks) -> Judgement:
    if not checks:
        return Judgement(
            False, "Whether the model fits is not yet checked. Call check(), or report()."
        )
    advice = [
        f"{words(name)} (p = {one.p_value:.3f}): {one.advice}"
        for name, one in checks.items()
        if not one.passed
    ]
    if advice:
        return Judgement(
            False,
            f"The model does not fit: it fails {len(advice)} of {len(checks)} checks.",
            advice,
        )
    return Judgement(True, f"The model passes all {len(checks)} checks of fit.")


def _trust(doubts: Sequence[str]) -> Judgement:
    if doubts:
        count = "is one" if len(doubts) == 1 else f"are {len(doubts)}"
        return Judgement(
            False, f"Take care: there {count} {plural(len(doubts), 'caution')}.", doubts
        )
    return Judgement(True, "No estimate is confounded or rests on its prior alone.")


def _doubts(assessed: Assessment) -> list[str]:
    result = assessed.result
    doubts = [
        _in_words(message, result)
        for message in assessed.diagnosis()
        if message not in result.convergence
    ]
    doubts += result.likelihood.description.notes
    if isinstance(result, Posterior) and result.extended:
        doubts.append(_EXTENDED)
    return doubts


def _in_words(message: str, result: Result) -> str:
    """A warning names rows as a summary does, and a report as its tables do."""
    redundancy = result.redundancy
    rows: list[Row | Cell] = (
        result.rows() if isinstance(result, Posterior) else [*redundancy.rows, *redundancy.counts]
    )
    for row in rows:
        # which advice names as a setting
        if row.label in message and row.label not in result.likelihood.rates:
            named = f"“{of_row(result.spec.study, row)}”"
            message = re.sub(rf"(?<= ){re.escape(row.label)}(?=[,. ])", lambda _: named, message)
    return message
