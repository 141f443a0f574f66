"""`report` and `check`, which start from a saved fit."""

import filecmp
import shutil
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import resight as rs
from resight.cli.arguments import is_page, refuse_to_replace_own_page
from resight.cli.estimating import refuse_to_replace_a_fit
from resight.cli.results import FIT, write_results
from resight.cli.terminal import show, step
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
    from resight.api.model import title_of
    from resight.api.result import assessment_of, with_conflicts
    from resight.report.html.pages import report_page

    fit = as_path(fit)
    result = rs.load_fit(fit)
    file = fit / FIT if fit.is_dir() else fit
    out = as_path(out or (file.parent if file.name == FIT else file.with_suffix("")))
    if is_page(out):
        refuse_to_replace_own_page(out)
        with step("Checking the model, and drawing the figures"):
            page = report_page(with_conflicts(assessment_of(result)), title_of(result.model))
        page.write(out)
        print(page.findings, f"The page is {out}", sep="\n\n")
        return
    if not ((out / FIT).exists() and filecmp.cmp(out / FIT, file, shallow=False)):
        refuse_to_replace_a_fit(out)
    write_results(result, out, report_page, partial(shutil.copyfile, file))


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
    from resight.report.html.listings import of_checks
    from resight.report.text.findings import verdict_as_text
    from resight.report.text.verdict import verdict_on

    result = rs.load_fit(fit)
    with step(f"Simulating {replicates} data sets"):
        assessed = with_conflicts(assessment_of(result))
        checks = assessed.checks(replicates, seed)
    converged, fits, _ = verdict = verdict_on(assessed, checks)
    print(result.study, verdict_as_text(verdict), sep="\n\n", end="\n\n")
    show(of_checks(checks).drop(columns="Statistic"))
    if strict and not (converged.good and fits.good):
        raise typer.Exit(1)
