"""The commands `fit` and `maximize`, which estimate a model from data."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from loky import cpu_count

import resight as rs
from resight.api import catalogue
from resight.cli.arguments import Cores, Data, ModelFile, Out, read_data
from resight.cli.results import refuse_to_replace_a_fit, write_results
from resight.cli.terminal import announce, step, without_warnings
from resight.files import as_path

if TYPE_CHECKING:
    from resight.api.estimable import Estimable
    from resight.parallel import Map

_MAX_FIGURE_WORKERS = 3  # more would wait for the figures, which this process draws one by one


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
    with _figure_workers(cores or cpu_count()) as map_figures:
        built = _build_model(model, data, out)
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
        write_results(result, out, save_fit=result.save, map_figures=map_figures)


@contextmanager
def _figure_workers(cores: int) -> Iterator[Map]:
    """Give a `map` that renders figures on the cores that this process leaves spare, if any."""
    from resight.parallel import worker_pool

    if cores < 2:
        yield map
        return
    with worker_pool(min(cores - 1, _MAX_FIGURE_WORKERS)) as pool:
        # A worker can load Matplotlib while this process loads the rest.
        pool.submit(_load_matplotlib)
        yield pool.map


def _load_matplotlib() -> None:
    import_module("resight.report.plots.pictures")


def maximize(model: ModelFile, data: Data, out: Out) -> None:
    """Find a model's maximum likelihood, and write the same."""
    out = as_path(out)
    catalogue.find(model)  # a misspelt name is refused before the slow imports
    refuse_to_replace_a_fit(out)
    built = _build_model(model, data, out)
    with step("Searching for the maximum"), without_warnings():
        result = built.maximize()
    headline = repr(result).splitlines()[0]
    print(headline, end="\n\n")
    write_results(result, out)


def _build_model(model: str, data: str, out: Path) -> Estimable:
    """Build and print a model. Make the folder too, so that a bad one fails before a long run."""
    with step("Reading the data, and building the model", logged=False):
        built = rs.load_model(model, read_data(data))
    out.mkdir(parents=True, exist_ok=True)
    print(built, end="\n\n")
    return built
