"""The page on a comparison of fits."""

from collections.abc import Mapping, Sequence

import pandas as pd

from resight.report.html import listings
from resight.report.html.pages import Page
from resight.report.html.sections import sections
from resight.report.html.templating import render
from resight.report.plots.diagnostics import plot_comparison
from resight.report.plots.pictures import Captioned, render_figure
from resight.report.text.findings import findings
from resight.report.text.model_toml import model_file
from resight.report.text.phrases import joined
from resight.report.text.verdict import verdict_on_several
from resight.results.assessment import Assessment


def comparison_page(
    table: pd.DataFrame, assessed: Mapping[str, Assessment], doubts: Sequence[str]
) -> Page:
    """A `table` from `compare`, the `doubts` of which it warned, and what the best model finds."""
    best, ranking = str(table.index[0]), listings.of_ranking(table)
    tabulator = assessed[best].tabulator
    verdict = verdict_on_several(
        {best: assessed[best]}, Assessment.checks, doubts, "The best model", "The best model"
    )
    found = findings(tabulator, verdict)
    opening = " ".join([*_ranked(table, ranking), "What follows is from that best model alone."])
    found = found._replace(paragraphs=[opening, *found.paragraphs])
    key = render_figure(Captioned("comparison", "Predictive performance", plot_comparison(table)))
    html = render(
        "comparison.html",
        title="Comparison of models",
        description="",
        study=tabulator.study,
        findings=found,
        key=key,
        ranking=ranking,
        best=best,
        sections=list(sections(tabulator, found, {})),
        files={name: model_file(one.result.spec) for name, one in assessed.items()},
    )
    return Page(html, found, [key])


def _ranked(table: pd.DataFrame, ranking: pd.DataFrame) -> list[str]:
    best, others = table.index[0], table.iloc[1:]
    sentences = [f"Model {best} predicts best, by {table.attrs['ic'].upper()}."]
    if len(others):
        behind, error = ranking[["Difference from the best", "Its standard error"]].iloc[1]
        sentences.append(
            f"Next is {others.index[0]}, whose elpd differs by {behind} (standard error {error})."
        )
        level = others.index[others["elpd_diff"] >= -2 * others["dse"]].astype(str).tolist()
        close = f"The data cannot clearly tell the best from {joined(level, 'or')}"
        sentences.append(f"{close}." if level else "Every other model is clearly behind.")
    return sentences
