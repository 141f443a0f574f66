"""The page on a comparison of fits."""

from collections.abc import Mapping, Sequence

import pandas as pd

from resight.report.html.listings import ranking_table
from resight.report.html.pages import Page
from resight.report.html.sections import estimate_sections
from resight.report.html.templating import render_template
from resight.report.plots.diagnostics import plot_comparison
from resight.report.plots.pictures import Captioned, render_figure
from resight.report.text.findings import findings
from resight.report.text.model_toml import model_file
from resight.report.text.names import join_words
from resight.report.text.verdict import verdict_on_several
from resight.results.assessment import Assessment


def comparison_page(
    comparison: pd.DataFrame, assessments: Mapping[str, Assessment], doubts: Sequence[str]
) -> Page:
    """Return the page with the ranking of some fits, and the findings of the best.

    `comparison` is the table from `compare`, and `doubts` are the warnings that it gave.
    """
    best = str(comparison.index[0])
    tabulator = assessments[best].tabulator
    ranking = ranking_table(comparison)
    verdict = verdict_on_several(
        {best: assessments[best]},
        Assessment.checks,
        doubts,
        all_of_them="The best model",
        one_of_them="The best model",
    )
    best_findings = findings(tabulator, verdict)
    paragraphs = [_ranking_paragraph(comparison, ranking), *best_findings.paragraphs]
    page_findings = best_findings._replace(paragraphs=paragraphs)

    figure = Captioned("comparison", "Predictive performance", plot_comparison(comparison))
    picture = render_figure(figure)
    files = {name: model_file(assessment.result.spec) for name, assessment in assessments.items()}
    html = render_template(
        "comparison.html",
        title="Comparison of models",
        description="",
        study=tabulator.study,
        findings=page_findings,
        lead_picture=picture,
        ranking=ranking,
        best=best,
        sections=estimate_sections(tabulator, page_findings, pictures={}),
        files=files,
    )
    return Page(html, page_findings, [picture])


def _ranking_paragraph(comparison: pd.DataFrame, ranking: pd.DataFrame) -> str:
    """Return the paragraph on which model is best, and by how much."""
    best = comparison.index[0]
    others = comparison.iloc[1:]
    sentences = [f"Model {best} predicts best, by {comparison.attrs['ic'].upper()}."]
    if len(others):
        runner_up = ranking.iloc[1]
        difference = runner_up["Difference from the best"]
        error = runner_up["Its standard error"]
        sentences.append(
            f"Next is {runner_up.name}, whose elpd differs by {difference} (standard error "
            f"{error})."
        )
        is_close = others["elpd_diff"] >= -2 * others["dse"]
        close_models = others.index[is_close].astype(str).tolist()
        if close_models:
            rivals = join_words(close_models, "or")
            sentences.append(f"The data cannot clearly tell the best from {rivals}.")
        else:
            sentences.append("Every other model is clearly behind.")
    sentences.append("What follows is from that best model alone.")
    return " ".join(sentences)
