"""The tables of a page, with words for their labels and their numbers written out."""

from collections.abc import Mapping, Sequence

import pandas as pd

from resight.formula.rates.rate import Rate
from resight.inference.result import Result
from resight.model.layout import element_name
from resight.report.text.findings import wording
from resight.report.text.names import words
from resight.report.text.pattern_sentences import comparison
from resight.report.text.phrases import Written, of_parameter, titled
from resight.results.checks import predictive
from resight.results.tables.patterns import Pattern
from resight.results.tables.tidy import Tabulator, Tidy

_RANKING = {
    "elpd": ("elpd", 1),
    "elpd_diff": ("Difference from the best", 1),
    "dse": ("Its standard error", 1),
    "weight": ("Weight", 3),
    "p": ("Effective parameters", 1),
    "max_pareto_k": ("Greatest Pareto k", 2),
    "high_pareto_k": ("Animals with k too high", 0),
    "refitted": ("Refitted", 0),
}


def _listing(
    labels: Sequence[str], written: Sequence[Written], notes: Sequence[str], has_draws: bool
) -> pd.DataFrame:
    point, error = ("Median", "SD") if has_draws else ("Estimate", "SE")
    table = pd.DataFrame(written, labels, [point, "95% interval", error]).assign(Note=list(notes))
    return table.loc[:, (table != "").any()]


def of_estimates(tabulator: Tabulator, tidy: Tidy) -> pd.DataFrame:
    """A row for each cell."""
    say = wording(tabulator, tidy)
    labels = [say.label(levels) or words(tidy.name) for levels in tidy.levels]
    return _listing(labels, Written.each(tidy), tidy.notes.tolist(), tabulator.has_draws)


def of_several(tabulator: Tabulator, tables: Sequence[Tidy]) -> pd.DataFrame:
    """The same for some quantities together, each row with the name of its own."""
    labels = [
        titled(one.name, wording(tabulator, one).label(levels))
        for one in tables
        for levels in one.levels
    ]
    written = [row for one in tables for row in Written.each(one)]
    return _listing(
        labels, written, [note for one in tables for note in one.notes], tabulator.has_draws
    )


def of_parameters(result: Result, summary: pd.DataFrame, rate: Rate) -> pd.DataFrame:
    """A rate's slopes, standard deviations and shapes, as its result's `summary` has them."""
    each = {
        element_name(p, level): of_parameter(p, level)
        for p in rate.parameters
        for level in p.labels
    }
    rows = summary[summary.index.isin(each)]
    has_draws = "median" in rows
    columns = (
        ["median", "q2.5", "q97.5", "sd"] if has_draws else ["estimate", "lower", "upper", "se"]
    )
    written = [Written.of(*values) for values in rows[columns].to_numpy(float)]
    notes = ["confounded" if label in result.redundancy.labels else "" for label in rows.index]
    return _listing(
        [each[label] for label in rows.index], written, rows.get("note", notes), has_draws
    )


def of_patterns(tabulator: Tabulator, tidy: Tidy, patterns: Sequence[Pattern]) -> pd.DataFrame:
    """Each difference and trend that was looked at, whether or not it is clear."""
    labels = [comparison(one, wording(tabulator, tidy)) for one in patterns]
    written = [
        Written.of(one.point, *one.interval, whole=tidy.counts_animals and one.kind != "trend")
        for one in patterns
    ]
    return _listing(
        labels, written, ["clear" if one.is_clear else "" for one in patterns], tabulator.has_draws
    )


def of_checks(checks: Mapping[str, predictive.Check]) -> pd.DataFrame:
    """Each with what it measures."""
    rows = {}
    for name, one in checks.items():
        means = (
            Written.of(values.mean(), float("nan"), float("nan")).point
            for values in (one.observed, one.replicated)
        )
        rows[words(name)] = [
            one.label,
            *means,
            f"{one.p_value:.3f}",
            "passes" if one.passed else "FAILS",
        ]
    return pd.DataFrame(
        rows.values(), list(rows), ["Statistic", "The data", "Replicates", "p", "Result"]
    )


def of_ranking(table: pd.DataFrame) -> pd.DataFrame:
    """From a comparison of fits."""
    columns = {
        title: table[name].map(f"{{:z,.{places}f}}".format)
        for name, (title, places) in _RANKING.items()
    }
    return pd.DataFrame(columns).replace("^-", "−", regex=True).rename_axis("Model")
