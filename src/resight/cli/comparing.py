"""The command `compare`, which ranks saved fits and can average them."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import resight as rs
from resight.cli.arguments import is_page, refuse_to_replace_users_file
from resight.cli.folders import ResultKind, replacing_results, written_as
from resight.cli.results import write_summary
from resight.cli.terminal import print_table, step, without_warnings
from resight.errors import ResightWarning
from resight.files import as_path

if TYPE_CHECKING:
    import pandas as pd

_AVERAGE = ResultKind("average.sha256")
_PAGE = Path("comparison.html")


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
    out: Annotated[Path, typer.Option(help="The page to write, or a folder for it.")] = _PAGE,
) -> None:
    """Rank fits by how well they predict an animal left out."""
    from resight.api.result import assessment_of, with_conflicts
    from resight.report.html.comparison_page import comparison_page

    path = as_path(out if is_page(out) else out / _PAGE)
    refuse_to_replace_users_file(path)
    fits = _load_fits(folders)
    with step("Predicting each animal from the others"):
        ranking, doubts = _rank(fits, ic, refit)
    with step("Checking the best model"):
        assessments = {name: assessment_of(fit) for name, fit in fits.items()}
        best = ranking.index[0]
        with_conflicts(assessments[best])
        page = comparison_page(ranking, assessments, doubts)
    page.write(path)

    basis = ic.upper()
    if ranking.attrs["simulated"]:
        basis += ", on simulated data"
    print(page.findings, end="\n\n")
    print(f"By {basis}. A difference under twice its dse means little.")
    print_table(ranking.rename_axis(index=None))
    print(f"The page is {path}")
    if average:
        _write_average(ranking, fits, path.parent)


def _load_fits(folders: list[Path]) -> dict[str, rs.Fit]:
    """Return the fit in each folder, by the folder's name, or by its path if two share a name."""
    names = [as_path(folder).resolve().name for folder in folders]
    if len(set(names)) < len(names):
        names = [str(folder) for folder in folders]
    return {name: rs.load_fit(folder) for name, folder in zip(names, folders, strict=True)}


def _rank(fits: dict[str, rs.Fit], ic: str, refit: bool) -> tuple[pd.DataFrame, list[str]]:
    """Return the table from `compare`, and the warnings that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResightWarning)
        ranking = rs.compare(fits, ic, refit=refit)
    doubts = [str(warning.message) for warning in caught if warning.category is ResightWarning]
    return ranking, doubts


def _write_average(ranking: pd.DataFrame, fits: dict[str, rs.Fit], out: Path) -> None:
    """Write the page and the tables of the average over the fits, by their weights."""
    from resight.api.comparison import average_by
    from resight.io.files.safe_csv import write_csv

    with replacing_results(out, _AVERAGE) as draft, without_warnings():
        with step("Checking the other models, and averaging"):
            average = average_by(ranking, fits)
            average.report(draft / "average.html")
            write_summary(average.summary(), ranking.attrs["simulated"], draft / "average.csv")
            write_csv(average.table(), draft / "average_estimates.csv")
        print(f"\n{average}\n")
    page = written_as(out, _AVERAGE, "average.html")
    summary = written_as(out, _AVERAGE, "average.csv")
    estimates = written_as(out, _AVERAGE, "average_estimates.csv")
    print(f"The average is in {page}, with {summary.name} and {estimates.name}.")
