"""The commands `report` and `check`, which start from a saved fit."""

from __future__ import annotations

import filecmp
import shutil
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import resight as rs
from resight.cli.arguments import is_page, refuse_to_replace_users_file
from resight.cli.results import FIT_FILE, refuse_to_replace_a_fit, write_results
from resight.cli.terminal import print_table, step
from resight.files import as_path

SavedFit = Annotated[
    Path, typer.Argument(metavar="FIT", help="A folder that `resight fit` wrote, or a saved fit.")
]


def report(
    fit: SavedFit,
    out: Annotated[
        Path | None,
        typer.Option(help="A folder for all the results, or an .html file for the page alone."),
    ] = None,
) -> None:
    """Write the report, tables and figures of a saved fit.

    By default they go in the fit's own folder; or for a file such as seals.nc, in a folder called
    seals.
    """
    fit = as_path(fit)
    result = rs.load_fit(fit)
    file = fit / FIT_FILE if fit.is_dir() else fit
    default_out = file.parent if file.name == FIT_FILE else file.with_suffix("")
    out = as_path(out or default_out)
    if is_page(out):
        _write_page(result, out)
        return
    fit_in_out = out / FIT_FILE
    is_same_fit = fit_in_out.exists() and filecmp.cmp(fit_in_out, file, shallow=False)
    if not is_same_fit:
        refuse_to_replace_a_fit(out)
    write_results(result, out, save_fit=partial(shutil.copyfile, file))


def _write_page(result: rs.Fit, path: Path) -> None:
    """Write the report's page alone, and print the findings."""
    from resight.api.model import title_of
    from resight.api.result import assessment_of, with_conflicts
    from resight.report.html.pages import report_page

    refuse_to_replace_users_file(path)
    with step("Checking the model, and drawing the figures"):
        assessment = with_conflicts(assessment_of(result))
        page = report_page(assessment, title_of(result.model))
    page.write(path)
    print(page.findings, end="\n\n")
    print(f"The page is {path}")


def check(
    fit: SavedFit,
    replicates: Annotated[
        int, typer.Option(help="Data sets to simulate from the fit; at least 100.")
    ] = 300,
    seed: Annotated[int, typer.Option(min=0, help="For those replicates.")] = 0,
    strict: Annotated[
        bool, typer.Option(help="Exit with 1 if it did not converge, or fails a check.")
    ] = False,
) -> None:
    """Say whether a saved fit converged, and fits its data."""
    from resight.api.result import assessment_of, with_conflicts
    from resight.report.html.listings import checks_table
    from resight.report.text.findings import verdict_as_text
    from resight.report.text.verdict import verdict_on

    result = rs.load_fit(fit)
    with step(f"Simulating {replicates} data sets"):
        assessment = with_conflicts(assessment_of(result))
        checks = assessment.checks(replicates, seed)
    verdict = verdict_on(assessment, checks)
    print(result.study, end="\n\n")
    print(verdict_as_text(verdict), end="\n\n")
    print_table(checks_table(checks).drop(columns="Statistic"))
    convergence, goodness_of_fit, _ = verdict
    if strict and not (convergence.good and goodness_of_fit.good):
        raise typer.Exit(1)
