"""The tables of a page, with words for their labels and their numbers written out."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from resight.formula.rates.rate import Rate
from resight.inference.result import Result
from resight.model.layout import element_name
from resight.report.text.names import display_name
from resight.report.text.pattern_sentences import pattern_label
from resight.report.text.phrases import Wording, parameter_label, with_quantity
from resight.report.text.rounding import Rounded, round_table
from resight.results.checks.predictive import Check
from resight.results.tables.patterns import Pattern
from resight.results.tables.tabulator import Tabulator
from resight.results.tables.tidy import Tidy

# The title and the decimal places of each column of a comparison.
_RANKING_COLUMNS = {
    "elpd": ("elpd", 1),
    "elpd_diff": ("Difference from the best", 1),
    "dse": ("Its standard error", 1),
    "weight": ("Weight", 3),
    "p": ("Effective parameters", 1),
    "max_pareto_k": ("Greatest Pareto k", 2),
    "high_pareto_k": ("Animals with k too high", 0),
    "refitted": ("Refitted", 0),
}


def _table(
    labels: Sequence[str], estimates: Sequence[Rounded], notes: Iterable[str], has_draws: bool
) -> pd.DataFrame:
    """Return a table of estimates, without any column that is empty."""
    point = "Median" if has_draws else "Estimate"
    error = "SD" if has_draws else "SE"
    table = pd.DataFrame(estimates, index=labels, columns=[point, "95% interval", error])
    table["Note"] = list(notes)
    has_content = (table != "").any()
    return table.loc[:, has_content]


def estimates_table(tabulator: Tabulator, tidy: Tidy) -> pd.DataFrame:
    """Return the estimates of one quantity, with a row for each cell."""
    wording = Wording.from_table(tabulator, tidy)
    labels = [wording.label(levels) or display_name(tidy.name) for levels in tidy.levels]
    return _table(labels, round_table(tidy), tidy.notes.tolist(), tabulator.has_draws)


def combined_table(tabulator: Tabulator, tables: Sequence[Tidy]) -> pd.DataFrame:
    """Return the estimates of several quantities, with each row named after its quantity."""
    labels = []
    estimates = []
    notes: list[str] = []
    for tidy in tables:
        wording = Wording.from_table(tabulator, tidy)
        labels += [with_quantity(tidy.name, wording.label(levels)) for levels in tidy.levels]
        estimates += round_table(tidy)
        notes += tidy.notes.tolist()
    return _table(labels, estimates, notes, tabulator.has_draws)


def coefficients_table(result: Result, summary: pd.DataFrame, rate: Rate) -> pd.DataFrame:
    """Return the rows of a `summary` for a rate's slopes, standard deviations and shapes."""
    label_of = {}
    for parameter in rate.parameters:
        for level in parameter.labels:
            label_of[element_name(parameter, level)] = parameter_label(parameter, level)
    rows = summary[summary.index.isin(label_of)]

    has_draws = "median" in rows
    if has_draws:
        values = rows[["median", "q2.5", "q97.5", "sd"]]
    else:
        values = rows[["estimate", "lower", "upper", "se"]]
    if "note" in rows:
        notes = rows["note"].tolist()
    else:
        notes = ["confounded" if name in result.redundancy.labels else "" for name in rows.index]
    labels = [label_of[name] for name in rows.index]
    estimates = [Rounded.from_values(*row) for row in values.to_numpy(float)]
    return _table(labels, estimates, notes, has_draws)


def patterns_table(tabulator: Tabulator, tidy: Tidy, patterns: Sequence[Pattern]) -> pd.DataFrame:
    """Return each difference and trend that was looked at, whether or not it is clear."""
    wording = Wording.from_table(tabulator, tidy)
    labels = []
    estimates = []
    notes = []
    for pattern in patterns:
        is_whole = tidy.counts_animals and pattern.kind != "trend"
        labels.append(pattern_label(pattern, wording))
        estimates.append(Rounded.from_values(pattern.point, *pattern.interval, whole=is_whole))
        notes.append("clear" if pattern.is_clear else "")
    return _table(labels, estimates, notes, tabulator.has_draws)


def checks_table(checks: Mapping[str, Check]) -> pd.DataFrame:
    """Return the posterior predictive checks, each with its statistic and its p-value."""
    rows = {}
    for name, check in checks.items():
        rows[display_name(name)] = [
            check.label,
            Rounded.from_values(check.observed.mean()).point,
            Rounded.from_values(check.replicated.mean()).point,
            f"{check.p_value:.3f}",
            "passes" if check.passed else "FAILS",
        ]
    columns = ["Statistic", "The data", "Replicates", "p", "Result"]
    return pd.DataFrame(rows.values(), index=list(rows), columns=columns)


def ranking_table(comparison: pd.DataFrame) -> pd.DataFrame:
    """Return a table from `compare`, with titles for its columns and its numbers written out."""
    columns = {}
    for name, (title, places) in _RANKING_COLUMNS.items():
        columns[title] = [f"{value:z,.{places}f}".replace("-", "−") for value in comparison[name]]
    return pd.DataFrame(columns, index=comparison.index).rename_axis("Model")
