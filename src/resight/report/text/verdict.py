"""The verdict on a result, which answers three questions in turn.

1. Did the sampler, or the search for the maximum, converge?
2. Does the model pass its posterior predictive checks?
3. Is there any other reason for caution?
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from resight.errors import plural
from resight.inference.mcmc.posterior import Posterior
from resight.inference.population_size import Cell
from resight.inference.result import Result
from resight.inference.summary import Row
from resight.report.text.names import display_name
from resight.report.text.phrases import row_label
from resight.results.assessment import Assessment
from resight.results.checks.predictive import Check

type Checks = Mapping[str, Check]  # empty if they have not been made

_DO_NOT_USE = "Do not use these estimates yet."
_EXTENDED_IN_PYMC = (
    "The model was extended in PyMC. The estimates include that, but the checks and methods here "
    "do not."
)


class Judgement(NamedTuple):
    """The answer to one of the three questions. Only one that is not `good` has `details`."""

    good: bool
    headline: str
    details: Sequence[str] = ()


def verdict_on(assessment: Assessment, checks: Checks) -> list[Judgement]:
    """Return the three judgements on one result."""
    return [
        _judge_convergence(assessment.result),
        _judge_fit(checks),
        _judge_cautions(_cautions(assessment)),
    ]


def verdict_on_several(
    assessments: Mapping[str, Assessment],
    checks_of: Callable[[Assessment], Checks],
    doubts: Sequence[str],
    all_of_them: str,
    one_of_them: str,
) -> list[Judgement]:
    """Return the three judgements on some models together.

    Parameters
    ----------
    assessments : dict
        The assessment of each model, by name.
    checks_of : callable
        Returns the checks of one model.
    doubts : sequence of str
        Cautions about the models as a set.
    all_of_them, one_of_them : str
        The subject of a good headline, such as "Every model", and that of a bad one.
    """
    convergence_problems = []
    misfits = []
    cautions = list(doubts)
    all_are_checked = True
    for name, assessment in assessments.items():
        checks = checks_of(assessment)
        if not checks:
            all_are_checked = False
        convergence_problems += _about(name, assessment.result.convergence)
        misfits += _about(name, _failed_checks(checks))
        cautions += _about(name, _cautions(assessment))

    if convergence_problems:
        headline = f"{one_of_them} did not converge. {_DO_NOT_USE}"
        convergence = Judgement(False, headline, convergence_problems)
    else:
        convergence = Judgement(True, f"{all_of_them} converged.")

    if misfits:
        fit = Judgement(False, f"{one_of_them} does not fit: it fails some checks.", misfits)
    elif all_are_checked:
        fit = Judgement(True, f"{all_of_them} passes its checks.")
    else:
        headline = f"{one_of_them} is not yet checked. Call check() on each, or report()."
        fit = Judgement(False, headline)
    return [convergence, fit, _judge_cautions(cautions)]


def _about(model: str, messages: Sequence[str]) -> list[str]:
    """Put a model's name before each of its messages."""
    return [f"{model}: {message}" for message in messages]


def _judge_convergence(result: Result) -> Judgement:
    subject = "sampler" if isinstance(result, Posterior) else "search for the maximum"
    if result.convergence:
        headline = f"The {subject} did not converge. {_DO_NOT_USE}"
        return Judgement(False, headline, result.convergence)
    return Judgement(True, f"The {subject} converged.")


def _judge_fit(checks: Checks) -> Judgement:
    if not checks:
        headline = "Whether the model fits is not yet checked. Call check(), or report()."
        return Judgement(False, headline)
    failures = _failed_checks(checks)
    if failures:
        headline = f"The model does not fit: it fails {len(failures)} of {len(checks)} checks."
        return Judgement(False, headline, failures)
    return Judgement(True, f"The model passes all {len(checks)} checks of fit.")


def _failed_checks(checks: Checks) -> list[str]:
    """Return a line for each check that failed, with its p-value and its advice."""
    lines = []
    for name, check in checks.items():
        if not check.passed:
            lines.append(f"{display_name(name)} (p = {check.p_value:.3f}): {check.advice}")
    return lines


def _judge_cautions(cautions: Sequence[str]) -> Judgement:
    if not cautions:
        return Judgement(True, "No estimate is confounded or rests on its prior alone.")
    count = "is one" if len(cautions) == 1 else f"are {len(cautions)}"
    headline = f"Take care: there {count} {plural(len(cautions), 'caution')}."
    return Judgement(False, headline, cautions)


def _cautions(assessment: Assessment) -> list[str]:
    """Return every reason for caution, other than convergence and goodness of fit."""
    result = assessment.result
    cautions = []
    for message in assessment.diagnosis():
        if message not in result.convergence:
            cautions.append(_with_rows_in_words(message, result))
    cautions += result.likelihood.description.notes
    if isinstance(result, Posterior) and result.extended:
        cautions.append(_EXTENDED_IN_PYMC)
    return cautions


def _with_rows_in_words(message: str, result: Result) -> str:
    """Replace a summary's labels in a warning with the words that the report's tables use."""
    rows: list[Row | Cell]
    if isinstance(result, Posterior):
        rows = result.rows()
    else:
        rows = [*result.redundancy.rows, *result.redundancy.counts]
    for row in rows:
        # The bare name of a rate stays, since advice uses it as the name of a setting.
        if row.label in message and row.label not in result.likelihood.rates:
            quoted = f"“{row_label(result.spec.study, row)}”"
            whole_label = rf"(?<= ){re.escape(row.label)}(?=[,. ])"
            message = quoted.join(re.split(whole_label, message))
    return message
