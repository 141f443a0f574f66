"""The page on an average over models."""

from collections.abc import Iterator, Mapping

import pandas as pd

from resight.checks.assessment import Assessment
from resight.checks.averaging import MixedDraws, WeightedMaxima
from resight.files import PathLike
from resight.report import verdict
from resight.report.canvas import Undrawable
from resight.report.html import captioned, render
from resight.report.model_file import model_file
from resight.report.names import words
from resight.report.pages import Section, number_sections, rows_of, write_page
from resight.report.rates import plot_rate


def write_average(
    averaged: MixedDraws | WeightedMaxima,
    basis: str,
    doubts: list[str],
    checked: Mapping[str, Assessment],
    path: PathLike,
) -> None:
    """The weights, the estimates, and each model's file. The models that weigh enough to be `checked` must fit."""
    findings = {name: verdict.fit(assessed) for name, assessed in checked.items()}
    weights = pd.DataFrame({"weight": averaged.weights}, pd.Index(averaged.results, name="model"))
    page = render(
        "average.html",
        title="Average over models",
        study=averaged.members[0].recipe.study,
        basis=basis,
        misfits=[f"{name}: {line}" for name, finding in findings.items() for line in finding.details],
        doubts=doubts,
        survival_is=averaged.members[0].likelihood.survival_is.sentence,
        weights=weights.sort_values("weight", ascending=False),
        rates=list(_sections(averaged)),
        of_draws=isinstance(averaged, MixedDraws),
        files={name: model_file(result.recipe) for name, result in averaged.results.items()},
    )
    write_page(page, path)


def _sections(averaged: MixedDraws | WeightedMaxima) -> Iterator[Section]:
    summary = averaged.summary()
    yield from number_sections(averaged, summary)
    for name in averaged.shared_rates():
        if len(rows := rows_of(summary, [name])):
            try:
                figures = [captioned(words(name), plot_rate({"": averaged}, name))] if len(rows) > 1 else []
            except Undrawable:
                figures = []  # the table holds it all
            yield Section(name, "", rows, figures)
    if len(rows := rows_of(summary, averaged.members[0].likelihood.derived)):
        yield Section("derived_quantities", "", rows, [])
