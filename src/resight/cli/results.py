"""The folder of results that `fit`, `maximize` and `report` write.

docs/commands.md lists its files.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import resight as rs
from resight.cli.folders import ResultKind, replacing_results, written_as
from resight.cli.terminal import step
from resight.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from resight.parallel import Map
    from resight.report.html.pages import Page

FIT_FILE = "fit.nc"
_RESULTS = ResultKind(
    manifest="results.sha256", main_files=(FIT_FILE, "summary.csv", "report.html")
)


def refuse_to_replace_a_fit(out: Path) -> None:
    """Refuse a folder that holds a fit. Only the command `fit` may replace one."""
    if (out / FIT_FILE).exists():
        raise InputError(
            f"{out} holds a fit, whose results this would replace. Choose another folder."
        )


def write_results(
    result: rs.Fit | rs.Maximum,
    out: Path,
    save_fit: Callable[[Path], object] | None = None,
    map_figures: Map = map,
) -> None:
    """Replace the results in the folder `out`, and print the findings.

    The files are written to a draft folder, and moved into place together. A fit is saved first, by
    `save_fit`, and stays in the draft if the rest fails or is interrupted. The figures are rendered
    through `map_figures`, which may be the `map` of a pool of workers.
    """
    with replacing_results(out, _RESULTS, precious=FIT_FILE) as draft:
        if save_fit:
            save_fit(draft / FIT_FILE)
        try:
            with step("Checking the model, and drawing the figures"):
                page = _write_tables_and_report(result, draft, map_figures)
        except BaseException as error:
            if not save_fit:
                raise
            sys.exit(
                f"Error: the report could not be made: {error!r}\n"
                f"The fit is safe. Try: resight report {draft}"
            )
    report = written_as(out, _RESULTS, "report.html")
    print(page.findings, end="\n\n")
    print(f"Results are in {out}. Start with {report.name}.")


def _write_tables_and_report(result: rs.Fit | rs.Maximum, draft: Path, map_figures: Map) -> Page:
    """Write every file but the saved fit, and return the report's page."""
    from resight.api.model import title_of
    from resight.api.result import assessment_of, with_conflicts
    from resight.io.files.safe_csv import write_csv
    from resight.report.html.pages import report_page
    from resight.report.text.model_toml import model_file_of

    assessment = with_conflicts(assessment_of(result))  # between the sources of data, if several
    page = report_page(assessment, title_of(result.model), with_files=True, map_figures=map_figures)
    page.write(draft / "report.html")
    page.write_figures(draft / "figures")
    write_summary(result.summary(), result.study.simulated, draft / "summary.csv")
    write_csv(result.table(), draft / "estimates.csv")
    (draft / "model.toml").write_text(model_file_of(assessment.result), encoding="utf-8")
    return page


def write_summary(summary: pd.DataFrame, simulated: bool, path: Path) -> None:
    """Write a summary as CSV, with its labels first, and a column that marks simulated data."""
    from resight.io.files.safe_csv import write_csv

    if simulated:
        summary = summary.assign(data="simulated")
    write_csv(summary.reset_index(), path)
