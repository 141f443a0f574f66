"""`fit` and `maximize`."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import resight as rs
from resight.api import catalogue
from resight.cli.arguments import Data, ModelFile, study_of
from resight.cli.terminal import write_summary
from resight.cores import usable_cores
from resight.errors import InputError, ResightWarning

if TYPE_CHECKING:
    from resight.checks.assessment import Assessment
    from resight.data.tables import Tables
    from resight.report.html import Captioned

type _Writer = Callable[[Assessment, str, Path], None]  # of a report, with its title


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

        study = study_of(data)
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


def maximize(
    model: ModelFile, data: Data, out: Annotated[Path, typer.Option(help="The folder for the results.")]
) -> None:
    """Find a model's maximum likelihood, and write summary.csv and report.html."""
    catalogue.find(model)
    if (out / "fit.nc").exists():
        raise InputError(f"{out} holds a fit, whose summary and report this would replace. Choose another folder.")
    built = rs.load_model(model, study_of(data))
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

    write_summary(result.summary(), result.study.simulated, out / "summary.csv")
    print(result, flush=True)
    _write_report(result, out, write_report)
    for finding in (verdict.fit(assessment_of(result)), verdict.trust(assessment_of(result))):
        print(finding.headline, *finding.details, sep="\n  ")
    print(f"Results are in {out}. Start with report.html.")


def _write_report(result: rs.Fit | rs.Maximum, out: Path, write_report: _Writer) -> None:
    from resight.api.model import title_of
    from resight.api.result import assessment_of, with_conflicts

    try:
        write_report(with_conflicts(assessment_of(result)), title_of(result.model), out / "report.html")
    except BaseException as error:
        if (out / "report.html").exists():  # it describes the fit that was just replaced
            (out / "report.html").replace(out / "earlier_report.html")
        sys.exit(f"Error: the results are saved in {out}, but their report could not be made: {error!r}")
