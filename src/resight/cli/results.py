"""The folder that `fit`, `maximize` and `report` write. docs/commands.md lists its files."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import resight as rs
from resight.cli.folders import Kind, replacing_results, written_as
from resight.cli.terminal import step

if TYPE_CHECKING:
    import pandas as pd

    from resight.report.html.pages import Page
    from resight.results.assessment import Assessment

# from a result, its title, and whether figures have files
type PageMaker = Callable[[Assessment, str, bool], Page]

FIT = "fit.nc"
_RESULTS = Kind("results.sha256", (FIT, "summary.csv", "report.html"))


def write_results(
    result: rs.Fit | rs.Maximum,
    out: Path,
    make_page: PageMaker,
    save: Callable[[Path], object] | None = None,
) -> None:
    """Replace those in `out`, and print the findings.

    A fit is saved first, so that no later failure can lose it.
    """
    with replacing_results(out, _RESULTS, precious=FIT) as draft:
        if save:
            save(draft / FIT)
        try:
            with step("Checking the model, and drawing the figures"):
                page = _fill(draft, result, make_page)
        except BaseException as error:
            if not save:
                raise
            sys.exit(
                f"Error: the report could not be made: {error!r}\nThe fit is safe. Try: resight "
                f"report {draft}"
            )
    report = written_as(out, _RESULTS, "report.html")
    print(page.findings, f"Results are in {out}. Start with {report.name}.", sep="\n\n")


def _fill(draft: Path, result: rs.Fit | rs.Maximum, make_page: PageMaker) -> Page:
    from resight.api.model import title_of
    from resight.api.result import assessment_of, with_conflicts
    from resight.io.files.safe_csv import write_csv
    from resight.report.text.model_toml import model_file_of

    assessed = with_conflicts(assessment_of(result))
    write_summary(result.summary(), result.study.simulated, draft / "summary.csv")
    write_csv(result.table(), draft / "estimates.csv")
    (draft / "model.toml").write_text(model_file_of(assessed.result), encoding="utf-8")
    page = make_page(assessed, title_of(result.model), True)
    page.write(draft / "report.html")
    page.write_figures(draft / "figures")
    return page


def write_summary(summary: pd.DataFrame, simulated: bool, path: Path) -> None:
    """With its labels as the first column."""
    from resight.io.files.safe_csv import write_csv

    write_csv((summary.assign(data="simulated") if simulated else summary).reset_index(), path)
