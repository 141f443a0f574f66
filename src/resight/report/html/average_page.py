"""The page on an average over models."""

import pandas as pd

from resight.report.html.pages import Page
from resight.report.html.sections import estimate_sections, split_off_lead
from resight.report.html.templating import render_template
from resight.report.plots.figure_list import average_figures
from resight.report.plots.pictures import render_figure
from resight.report.text.findings import Findings
from resight.report.text.model_toml import model_file
from resight.results.compare.averaging import Averaged
from resight.results.tables.tabulator import Tabulator


def average_page(tabulator: Tabulator, findings: Findings, basis: str) -> Page:
    """Return the page with an average's findings, estimates and weights, and each model's file.

    `basis` says where the weights came from.
    """
    averaged = tabulator.averaged
    pictures = [render_figure(figure) for figure in average_figures(tabulator)]
    lead_picture, other_pictures = split_off_lead(tabulator, pictures)
    html = render_template(
        "average.html",
        title="Average over models",
        description=f"{len(averaged.results)} models, by {basis}",
        study=tabulator.study,
        findings=findings,
        lead_picture=lead_picture,
        sections=estimate_sections(tabulator, findings, other_pictures),
        weights=_weights_table(averaged),
        basis=basis,
        has_draws=tabulator.has_draws,
        files={name: model_file(result.spec) for name, result in averaged.results.items()},
    )
    return Page(html, findings, pictures)


def _weights_table(averaged: Averaged) -> pd.DataFrame:
    """Return the weight of each model, the greatest first."""
    models = pd.Index(averaged.results, name="Model")
    weights = pd.DataFrame({"Weight": averaged.weights}, index=models)
    return weights.sort_values("Weight", ascending=False)
