"""The `resight` command."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import resight as rs
from resight.api import catalogue
from resight.cores import usable_cores
from resight.errors import InputError, ResightWarning
from resight.files import read_toml
from resight.interpreter import collect_seldom, with_room

if TYPE_CHECKING:
    import pandas as pd

    from resight.api.average import Average
    from resight.checks.assessment import Assessment
    from resight.data.tables import Tables
    from resight.report.html import Captioned

type _Writer = Callable[[Assessment, str, Path], None]  # of a report, with its title

app = typer.Typer(
    help="Survival, breeding, tag loss and abundance from records of marked animals.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA", help="A folder, workbook, history file or TOML file; or an example, as example:sea_lions."
    ),
]
ModelFile = Annotated[str, typer.Argument(metavar="MODEL", help="A TOML file, or a name from `resight models`.")]
_MOST_ROWS = 40  # of one rate, on the terminal


def _study(data: str, thorough: bool = False) -> rs.Study:
    from resight.api.study import as_study
    from resight.data.reading import read

    if data.startswith("example:"):
        return rs.example(data.removeprefix("example:"))
    return as_study(read(data, {}, thorough))


def _show(table: pd.DataFrame) -> None:
    print(table.rename_axis(index=None).to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n")


@app.command()
def fit(
    model: ModelFile,
    data: Data,
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    seed: Annotated[int | None, typer.Option(help="Makes the run repeatable.")] = None,
    draws: Annotated[int | None, typer.Option(help="Draws kept in each chain.")] = None,
    tune: Annotated[int | None, typer.Option(help="Warm-up draws in each chain.")] = None,
    chains: Annotated[int | None, typer.Option(help="Independent chains.")] = None,
    cores: Annotated[int | None, typer.Option(help="Cores to use. By default, all.")] = None,
    target_accept: Annotated[float | None, typer.Option(help="Raise it towards 1 against divergences.")] = None,
) -> None:
    """Fit a model, and write fit.nc, summary.csv and report.html."""
    catalogue.find(model)  # a misspelt name is refused before the slow imports
    from resight.assistant import assistant

    with assistant(cores or usable_cores(), ["resight.report.ahead", "resight.report.pages"]) as hand_over:
        from resight.api.study import tables_of

        study = _study(data)
        of_study = hand_over(_study_figures, tables_of(study))
        from resight.api.model import recipe_of
        from resight.api.result import assessment_of
        from resight.report import ahead, pages

        built = rs.load_model(model, study)
        ahead.begin_building(hand_over, recipe_of(built))
        out.mkdir(parents=True, exist_ok=True)
        print(built, end="\n\n", flush=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResightWarning)  # they are printed below the estimates
            result = built.fit(seed, draws=draws, tune=tune, chains=chains, cores=cores, target_accept=target_accept)
        ahead.begin_checks(hand_over, assessment_of(result), result.idata)
        result.save(out / "fit.nc")
        together = partial(ahead.draw_together, hand_over)
        _write_results(result, out, partial(pages.write_report, of_study=of_study, draw=together))


def _study_figures(tables: Tables) -> list[Captioned]:
    """It stands here, so that it can be handed over before this process has loaded Matplotlib."""
    from resight.report.pages import study_figures

    return study_figures(tables)


@app.command()
def maximize(
    model: ModelFile, data: Data, out: Annotated[Path, typer.Option(help="The folder for the results.")]
) -> None:
    """Find a model's maximum likelihood, and write summary.csv and report.html."""
    catalogue.find(model)
    if (out / "fit.nc").exists():
        raise InputError(f"{out} holds a fit, whose summary and report this would replace. Choose another folder.")
    built = rs.load_model(model, _study(data))
    print(built, end="\n\n", flush=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResightWarning)
        result = built.maximize()
    out.mkdir(parents=True, exist_ok=True)
    from resight.report.pages import write_report

    _write_results(result, out, write_report)


def _write_results(result: rs.Fit | rs.Maximum, out: Path, write_report: _Writer) -> None:
    from resight.api.result import assessment_of
    from resight.report import verdict

    _write_summary(result.summary(), result.study.simulated, out / "summary.csv")
    print(result, flush=True)
    _write_report(result, out, write_report)
    for finding in (verdict.fit(assessment_of(result)), verdict.trust(assessment_of(result))):
        print(finding.headline, *finding.details, sep="\n  ")
    print(f"Results are in {out}. Start with report.html.")


def _write_summary(summary: pd.DataFrame, simulated: bool, path: Path) -> None:
    """To a file, and as much as fits to the terminal."""
    from resight.data.safe_csv import write_csv

    write_csv((summary.assign(data="simulated") if simulated else summary).reset_index(), path)
    rates = summary.index.str.split("[").str[0]
    crowded = rates.value_counts().loc[lambda count: count > _MOST_ROWS]
    shown = summary[~rates.isin(crowded.index)]
    _show(shown.assign(ess_bulk=shown["ess_bulk"].map("{:.0f}".format)) if "ess_bulk" in shown else shown)
    for name, count in crowded.items():
        print(f"{name} has {count} rows, which are in {path.name}.")


def _write_report(result: rs.Fit | rs.Maximum, out: Path, write_report: _Writer) -> None:
    from resight.api.model import title_of
    from resight.api.result import assessment_of, with_conflicts

    try:
        write_report(with_conflicts(assessment_of(result)), title_of(result.model), out / "report.html")
    except BaseException as error:
        if (out / "report.html").exists():  # it describes the fit that was just replaced
            (out / "report.html").replace(out / "earlier_report.html")
        sys.exit(f"Error: the results are saved in {out}, but their report could not be made: {error!r}")


@app.command()
def validate(
    data: Data,
    out: Annotated[
        Path | None, typer.Option(help="A new folder for the tables as read, and the rows set aside.")
    ] = None,
) -> None:
    """List every fault in the data, or show how they were read."""
    from resight.api.study import tables_of
    from resight.data.safe_csv import write_csv
    from resight.data.tallies import some_histories

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResightWarning)
        try:
            study = _study(data, thorough=True)
        except InputError:
            _warn(caught)
            raise
    print(study, study.audit, "", sep="\n")
    _show_choices(study.audit.choices)
    if study.animals is not None:
        histories = some_histories(tables_of(study).frames)
        print("histories, to set beside the file", histories.to_string(), "", sep="\n")
    listed = {
        "set_aside": study.audit.set_aside,
        "disagreements": study.audit.disagreements,
        "comments": study.audit.comments,
    }
    for name, table in study.tallies().items():
        print(name, table.to_string(max_cols=40, max_rows=100), "", sep="\n")
    for name, table in listed.items():
        if len(table):
            print(name, table.head(_MOST_ROWS).to_string(index=False, max_cols=40), "", sep="\n")
    if out:
        study.write(out)
        for name, table in listed.items():
            write_csv(table, out / f"{name}.csv")
    _warn(caught)
    print(f"No faults found, but {len(caught)} warning(s) above need your decision." if caught else "No faults found.")


def _show_choices(choices: pd.DataFrame) -> None:
    for file, own in choices.groupby("file", sort=False):
        print(f"How {file} was read")
        for choice in own.itertuples():
            basis = "" if choice.basis == "forced" else f" ({choice.basis})"
            print(f"  {choice.subject}: {choice.read_as}{basis}")
        print()


def _warn(caught: list[warnings.WarningMessage]) -> None:
    sys.stdout.flush()
    for warning in caught:
        print(f"Warning: {warning.message}", file=sys.stderr)


@app.command()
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
    _show(table)
    page = out if out.suffix.lower() in (".html", ".htm") else out / "comparison.html"
    write_comparison(table, {name: recipe_of(one.model) for name, one in fits.items()}, doubts, page)
    print(*doubts, f"The page is {page}", sep="\n")
    if average:
        _write_average(average_by(table, fits), page.parent, table.attrs["simulated"])


def _write_average(mean: Average, out: Path, simulated: bool) -> None:
    print(f"\n{mean}\n")
    _write_summary(mean.summary(), simulated, out / "average.csv")
    mean.report(out / "average.html")
    print(f"The average is in {out / 'average.html'} and {out / 'average.csv'}")


@app.command()
def models(name: Annotated[str | None, typer.Argument(metavar="NAME")] = None) -> None:
    """List the bundled models, or print one to start from."""
    if name:
        print(catalogue.find(name).read_text(encoding="utf-8"), end="")
        return
    for title, path in catalogue.bundled().items():
        print(f"{title:26}{read_toml(path)['description']}")


@app.command("comment-rules")
def comment_rules() -> None:
    """Print the rules that code field comments, to start your own from."""
    from resight.data.comments import DEFAULT_RULES

    print(DEFAULT_RULES.read_text(encoding="utf-8"), end="")


def main() -> None:
    """Run the command. A mistake of the user's gives one line, and no traceback."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"  # type: ignore[assignment]
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the matrices are small, and idle threads would spin
    collect_seldom()
    try:
        with_room(app)
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
