"""`compare`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import resight as rs
from resight.cli.arguments import is_page, refuse_to_replace_own_page
from resight.cli.folders import Kind, replacing_results, written_as
from resight.cli.results import write_summary
from resight.cli.terminal import show, step, without_warnings
from resight.errors import ResightWarning
from resight.files import as_path

if TYPE_CHECKING:
    import pandas as pd

_AVERAGE = Kind("average.sha256")


def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders that `resight fit` wrote.")
    ],
    ic: Annotated[str, typer.Option(help="loo, waic or kfold.")] = "loo",
    refit: Annotated[
        bool, typer.Option(help="Use K-fold for animals whose Pareto k is too high.")
    ] = False,
    average: Annotated[
        bool, typer.Option(help="Also write the average's page and tables, beside the page.")
    ] = False,
    out: Annotated[Path, typer.Option(help="The page to write, or a folder for it.")] = Path(
        "comparison.html"
    ),
) -> None:
    """Rank fits by how well they predict an animal left out."""
    from resight.api.result import assessment_of, with_conflicts
    from resight.report.html.comparison_page import comparison_page

    path = as_path(out if is_page(out) else out / "comparison.html")
    refuse_to_replace_own_page(path)
    names = [as_path(folder).resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else [str(folder) for folder in folders]
    fits = {name: rs.load_fit(folder) for name, folder in zip(names, folders, strict=True)}
    with (
        step("Predicting each animal from the others"),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", ResightWarning)
        table = rs.compare(fits, ic, refit=refit)
    doubts = [str(warning.message) for warning in caught if warning.category is ResightWarning]
    with step("Checking the best model"):
        with_conflicts(assessment_of(fits[table.index[0]]))
        page = comparison_page(
            table, {name: assessment_of(one) for name, one in fits.items()}, doubts
        )
    page.write(path)
    basis = f"{ic.upper()}, on simulated data" if table.attrs["simulated"] else ic.upper()
    print(page.findings, f"By {basis}. A difference under twice its dse means little.", sep="\n\n")
    show(table)
    print(f"The page is {path}")
    if average:
        _write_average(table, fits, path.parent)


def _write_average(table: pd.DataFrame, fits: dict[str, rs.Fit], out: Path) -> None:
    from resight.api.comparison import average_by
    from resight.io.files.safe_csv import write_csv

    with replacing_results(out, _AVERAGE) as draft, without_warnings():
        with step("Checking the other models, and averaging"):
            mean = average_by(table, fits)
            mean.report(draft / "average.html")
            write_summary(mean.summary(), table.attrs["simulated"], draft / "average.csv")
            write_csv(mean.table(), draft / "average_estimates.csv")
        print(f"\n{mean}\n")
    page = written_as(out, _AVERAGE, "average.html")
    summary = written_as(out, _AVERAGE, "average.csv")
    estimates = written_as(out, _AVERAGE, "average_estimates.csv")
    print(f"The average is in {page}, with {summary.name} and {estimates.name}.")
