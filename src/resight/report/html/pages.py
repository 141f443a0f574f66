"""The report on one result, as one self-contained page."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from resight.files import PathLike, replacing
from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import versions
from resight.parallel import parallel_map
from resight.report.html import listings
from resight.report.html.sections import key_and_rest, sections
from resight.report.html.templating import render
from resight.report.plots import figure_list as wanted
from resight.report.plots import study_plots as records
from resight.report.plots.pictures import Captioned, Picture, files_of, if_drawable, render_figure
from resight.report.text.findings import Findings, findings
from resight.report.text.methods import methods, rows_set_aside
from resight.report.text.model_toml import model_file_of
from resight.report.text.names import words
from resight.report.text.verdict import verdict_on
from resight.results.assessment import Assessment
from resight.study.tables import Tables

_MAX_WORKERS = 4  # more would wait for the figures, which one process draws
_CAPTIONS = {
    "seasons": "Animals by season",
    "deaths": "Deaths by cohort",
    "m_array": "Releases and returns",
}


class Page(NamedTuple):
    """Its `html`, with the `findings` and the `pictures` that are in it."""

    html: str
    findings: Findings
    pictures: list[Picture]

    def write(self, path: PathLike) -> None:
        """Whole, or not at all."""
        with replacing(path) as draft:
            draft.write_text(self.html, encoding="utf-8")

    def write_figures(self, folder: Path) -> None:
        """Each picture's files, in a new folder."""
        folder.mkdir()
        for name, contents in files_of(self.pictures).items():
            (folder / name).write_bytes(contents)


def study_figures(study: Tables) -> Iterator[Captioned]:
    """Draw the figures of the records, which need no fit. One that would be empty is left out."""
    for kind in records.figures(study):
        caption = _CAPTIONS.get(kind, words(kind))
        if figure := if_drawable(kind, caption, partial(records.plot_study, study, kind)):
            yield figure


def report_page(assessed: Assessment, title: str, with_files: bool = False, cores: int = 1) -> Page:
    """Return the report: findings, estimates, checks, data, methods, and how to repeat the run."""
    result = assessed.result
    study = result.spec.study
    tabulator = assessed.tabulator
    render_one = partial(render_figure, with_files=with_files)
    with parallel_map(min(cores, _MAX_WORKERS)) as map_figures:
        data_pictures = map_figures(render_one, study_figures(study))
        result_pictures = map_figures(render_one, wanted.result_figures(assessed))
        checks = assessed.checks()
        found = findings(tabulator, verdict_on(assessed, checks))
        of_data = list(data_pictures)
        drawings = defaultdict[str, list[Picture]](list)
        for picture in result_pictures:
            drawings[picture.name].append(picture)

    run = result.run if isinstance(result, Posterior) else None
    key, rest = key_and_rest(tabulator, drawings)
    beside_data = [
        name for name in result.likelihood.description.figures if name not in tabulator.typical
    ]
    html = render(
        "report.html",
        title=title,
        description=result.spec.settings.description,
        study=study,
        findings=found,
        key=key,
        sections=list(sections(tabulator, found, rest)),
        checks=listings.of_checks(checks),
        check_pictures=[
            one for name in (*wanted.OF_CHECKS, *beside_data) for one in rest.get(name, [])
        ],
        sampling_pictures=[one for name in wanted.OF_SAMPLING for one in rest.get(name, [])],
        set_aside=rows_set_aside(study),
        data_pictures=of_data,
        methods=methods(assessed),
        model_file=model_file_of(result),
        run=run,
        versions=run["versions"] if run else versions(),
        digest=hashlib.sha256("".join(study.as_csv()).encode()).hexdigest()[:16],
    )
    return Page(
        html,
        found,
        [*filter(None, [key]), *(one for own in rest.values() for one in own), *of_data],
    )
