"""`compare`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import resight as rs
from resight.cli.terminal import show, write_summary
from resight.errors import ResightWarning

if TYPE_CHECKING:
    from resight.api.average import Average


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders that `resight fit` wrote.")],
    ic: Annotated[str, typer.Option(help="loo, waic or kfold.")] = "loo",
    refit: Annotated[bool, typer.Option(help="Use K-fold for animals whose Pareto k is too high.")] = False,
    average: Annotated[bool, typer.Option(help="Also write average.csv and average.html beside the page.")] = False,
    out: Annotated[Path, typer.Option(help="The page to write, or a folder for it.")] = Path("comparison.html"),
) -> None:
    """Rank fits of the same data by how well they predict an animal left out."""
    from resight.api.comparison import average_by
    from resight.api.model import recipe_of
    from resight.report.pages import write_comparison

    names = [folder.resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else [str(folder) for folder in folders]
    fits = {name: rs.load_fit(folder) for name, folder in zip(names, folders, strict=True)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResightWarning)
        table = rs.compare(fits, ic, refit=refit)
    doubts = [str(warning.message) for warning in caught if warning.category is ResightWarning]
    basis = f"{ic.upper()}, on simulated data" if table.attrs["simulated"] else ic.upper()
    print(f"By {basis}. A difference under twice its dse means little.")
    show(table)
    page = out if out.suffix.lower() in (".html", ".htm") else out / "comparison.html"
    write_comparison(table, {name: recipe_of(one.model) for name, one in fits.items()}, doubts, page)
    print(*doubts, f"The page is {page}", sep="\n")
    if average:
        _write_average(average_by(table, fits), page.parent, table.attrs["simulated"])


def _write_average(mean: Average, out: Path, simulated: bool) -> None:
    print(f"\n{mean}\n")
    write_summary(mean.summary(), simulated, out / "average.csv")
    mean.report(out / "average.html")
    print(f"The average is in {out / 'average.html'} and {out / 'average.csv'}")
