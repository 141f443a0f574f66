"""The report on one result, as a self-contained web page."""

import hashlib
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from resight.files import PathLike, replacing
from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import versions
from resight.parallel import Map
from resight.report.html.listings import checks_table
from resight.report.html.sections import PicturesByName, estimate_sections, split_off_lead
from resight.report.html.templating import render_template
from resight.report.plots.figure_list import (
    CHECK_FIGURES,
    SAMPLER_FIGURES,
    check_figures,
    estimate_figures,
    study_figures,
)
from resight.report.plots.pictures import Picture, files_of, render_figure
from resight.report.text.findings import Findings, findings
from resight.report.text.methods import methods, rows_set_aside
from resight.report.text.model_toml import model_file_of
from resight.report.text.verdict import verdict_on
from resight.results.assessment import Assessment
from resight.study.tables import Tables

_CHECKSUM_DIGITS = 16


class Page(NamedTuple):
    """A page's `html`, with the `findings` and the `pictures` that are in it."""

    html: str
    findings: Findings
    pictures: list[Picture]

    def write(self, path: PathLike) -> None:
        """Write the page to a file, whole or not at all."""
        with replacing(path) as draft:
            draft.write_text(self.html, encoding="utf-8")

    def write_figures(self, folder: Path) -> None:
        """Write the files of each picture into a new folder."""
        folder.mkdir()
        for name, contents in files_of(self.pictures).items():
            (folder / name).write_bytes(contents)


def report_page(
    assessment: Assessment,
    title: str,
    with_files: bool = False,
    map_figures: Map = map,
) -> Page:
    """Return the report: findings, estimates, checks, data, methods, and how to repeat the run.

    Parameters
    ----------
    assessment : Assessment
    title : str
    with_files : bool
        Whether each picture also gets its PDF, PNG and CSV.
    map_figures : callable
        A `map` by which the figures are rendered, such as that of a pool of workers.
    """
    result = assessment.result
    study = result.spec.study
    tabulator = assessment.tabulator
    render = partial(render_figure, with_files=with_files)

    # Any workers render these figures while this process makes the checks and the text.
    study_pictures = map_figures(render, study_figures(study))
    estimate_pictures = map_figures(render, estimate_figures(assessment))
    checks = assessment.checks()
    check_pictures = [render(figure) for figure in check_figures(assessment)]
    result_findings = findings(tabulator, verdict_on(assessment, checks))

    data_pictures = list(study_pictures)
    result_pictures = [*estimate_pictures, *check_pictures]
    lead_picture, pictures = split_off_lead(tabulator, result_pictures)
    model_vs_data = [
        name for name in result.likelihood.description.figures if name not in tabulator.typical
    ]
    run = result.run if isinstance(result, Posterior) else None
    html = render_template(
        "report.html",
        title=title,
        description=result.spec.settings.description,
        study=study,
        findings=result_findings,
        lead_picture=lead_picture,
        sections=estimate_sections(tabulator, result_findings, pictures),
        checks=checks_table(checks),
        check_pictures=_select(pictures, [*CHECK_FIGURES, *model_vs_data]),
        sampling_pictures=_select(pictures, SAMPLER_FIGURES),
        set_aside=rows_set_aside(study),
        data_pictures=data_pictures,
        methods=methods(assessment),
        model_file=model_file_of(result),
        run=run,
        versions=run["versions"] if run else versions(),
        checksum=_checksum(study),
    )
    return Page(html, result_findings, result_pictures + data_pictures)


def _select(pictures: PicturesByName, names: Iterable[str]) -> list[Picture]:
    """Return the pictures that have these names, in that order."""
    selected: list[Picture] = []
    for name in names:
        selected += pictures.get(name, [])
    return selected


def _checksum(study: Tables) -> str:
    """Return a short checksum of a study's tables."""
    text = "".join(study.as_csv())
    return hashlib.sha256(text.encode()).hexdigest()[:_CHECKSUM_DIGITS]
