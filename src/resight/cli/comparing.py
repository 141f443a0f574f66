"""`compare`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import resight as rs
from resight.cli.arguments import is_page
from resight.cli.results import write_summary
from resight.cli.terminal import show, step, without_warnings
from resight.errors import ResightWarning

if TYPE_CHECKING:
    from resight.api.average import Average


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders that `resight fit` wrote.")],
    ic: Annotated[str, typer.Option(help="loo, waic or kfold.")] = "loo",
    refit: Annotated[bool, typer.Option(help="Use K-fold for animals whose Pareto k is too high.")] = False,
    average: Annotated[bool, typer.Option(help="Also write the average's page and tables, beside the page.")] = False,
    out: Annotated[Path, typer.Option(help="The page to write, or a folder for it.")] = Path("comparison.html"),
) -> None:
    """Rank fits by how well they predict an animal left out."""
    from resight.api.comparison import average_by
    from resight.api.result import assessment_of, with_conflicts
    from resight.report.comparison import comparison_page

    names = [folder.resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else [str(folder) for folder in folders]
    fits = {name: rs.load_fit(folder) for name, folder in zip(names, folders, strict=True)}
    with step("Predicting each animal from the others"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResightWarning)
        table = rs.compare(fits, ic, refit=refit)
    doubts = [str(warning.message) for warning in caught if warning.category is ResightWarning]
    with step("Checking the best model"):
        with_conflicts(assessment_of(fits[table.index[0]]))
        page = comparison_page(table, {name: assessment_of(one) for name, one in fits.items()}, doubts)
    path = out if is_page(out) else out / "comparison.html"
    page.write(path)
    basis = f"{ic.upper()}, on simulated data" if table.attrs["simulated"] else ic.upper()
    print(page.findings, f"By {basis}. A difference under twice its dse means little.", sep="\n\n")
    show(table)
    print(f"The page is {path}")
    if average:
        with without_warnings():
            _write_average(average_by(table, fits), path.parent, table.attrs["simulated"])


def _write_average(mean: Average, out: Path, simulated: bool) -> None:
    from resight.data.safe_csv import write_csv

    with step("Checking the other models, and averaging"):
        mean.report(out / "average.html")
        write_summary(mean.summary(), simulated, out / "average.csv")
        write_csv(mean.table(), out / "average_estimates.csv")
    print(f"\n{mean}\n\nThe average is in {out / 'average.html'}, with average.csv and average_estimates.csv.")
