"""`fit` and `maximize`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from loky import cpu_count

import resight as rs
from resight.api import catalogue
from resight.cli.arguments import Cores, Data, ModelFile, Out, study_of
from resight.cli.results import FIT, write_results
from resight.cli.terminal import announce, step, without_warnings
from resight.errors import InputError
from resight.files import as_path

if TYPE_CHECKING:
    from resight.report.plots.pictures import Picture
    from resight.study.tables import Tables


def fit(
    model: ModelFile,
    data: Data,
    out: Out,
    seed: Annotated[int | None, typer.Option(help="Makes the run repeatable.")] = None,
    draws: Annotated[int | None, typer.Option(help="Draws kept in each chain.")] = None,
    tune: Annotated[int | None, typer.Option(help="Warm-up draws in each chain.")] = None,
    chains: Annotated[int | None, typer.Option(help="Independent chains.")] = None,
    cores: Cores = None,
    target_accept: Annotated[
        float | None, typer.Option(help="Raise it towards 1 against divergences.")
    ] = None,
) -> None:
    """Fit a model, and write a report, tables and figures."""
    out = as_path(out)
    catalogue.find(model)  # a misspelt name is refused before the slow imports
    from resight.assistant import assistant

    with assistant(
        cores or cpu_count(), ["resight.report.ahead", "resight.report.html.pages"]
    ) as hand_over:
        with step("Reading the data, and building the model", logged=False):
            from resight.api.study import tables_of

            study = study_of(data)
            of_study = hand_over(_study_pictures, tables_of(study))
            from resight.api.model import spec_of
            from resight.api.result import assessment_of
            from resight.report import ahead
            from resight.report.html import pages

            built = rs.load_model(model, study)
        ahead.begin_building(hand_over, spec_of(built))
        out.mkdir(parents=True, exist_ok=True)
        print(built, end="\n\n")
        announce("Sampling")
        with without_warnings():
            result = built.fit(
                seed,
                draws=draws,
                tune=tune,
                chains=chains,
                cores=cores,
                target_accept=target_accept,
            )
        ahead.begin_checks(hand_over, assessment_of(result), result.idata)
        together = partial(ahead.draw_together, hand_over)
        write_results(
            result, out, partial(pages.report_page, of_study=of_study, draw=together), result.save
        )


def _study_pictures(tables: Tables) -> list[Picture]:
    """It stands here, so that it can be handed over before this process has loaded Matplotlib."""
    from resight.report.html.pages import study_pictures

    return study_pictures(tables, with_files=True)


def maximize(model: ModelFile, data: Data, out: Out) -> None:
    """Find a model's maximum likelihood, and write the same."""
    out = as_path(out)
    catalogue.find(model)
    refuse_to_replace_a_fit(out)
    with step("Reading the data, and building the model", logged=False):
        from resight.report.html.pages import report_page

        built = rs.load_model(model, study_of(data))
    out.mkdir(parents=True, exist_ok=True)
    print(built, end="\n\n")
    with step("Searching for the maximum"), without_warnings():
        result = built.maximize()
    print(repr(result).partition("\n")[0], end="\n\n")
    write_results(result, out, report_page)


def refuse_to_replace_a_fit(out: Path) -> None:
    """Only `fit` may do that."""
    if (out / FIT).exists():
        raise InputError(
            f"{out} holds a fit, whose results this would replace. Choose another folder."
        )
