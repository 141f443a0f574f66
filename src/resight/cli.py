"""The `resight` command."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import resight as rs
from resight.errors import InputError, ResightWarning
from resight.families import catalogue
from resight.files import read_toml, write_csv

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer(
    help="Survival, breeding and tag loss from records of marked animals.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
Data = Annotated[
    str, typer.Argument(metavar="DATA", help="A folder, workbook, history file or TOML file; or example:sea_lions.")
]
_MOST_ROWS = 40  # of one rate, on the terminal


def _study(data: str, tags: bool = False) -> Any:
    from resight.data.reading import read

    return rs.example(data.removeprefix("example:")) if data.startswith("example:") else read(data, {}, tags)


def _show(table: "pd.DataFrame") -> None:
    print(table.rename_axis(index=None).to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n")


@app.command()
def fit(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A TOML file, or a name from `resight models`.")],
    data: Data,
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    seed: Annotated[int | None, typer.Option(help="Makes the run repeatable.")] = None,
    draws: Annotated[int | None, typer.Option(help="Draws kept in each chain.")] = None,
    tune: Annotated[int | None, typer.Option(help="Warm-up draws in each chain.")] = None,
    chains: Annotated[int | None, typer.Option(help="Independent chains.")] = None,
    cores: Annotated[int | None, typer.Option(help="Chains run at once.")] = None,
    target_accept: Annotated[float | None, typer.Option(help="Raise it towards 1 against divergences.")] = None,
) -> None:
    """Fit a model, and write fit.nc and summary.csv."""
    catalogue.find(model)
    built = rs.load_model(model, _study(data))
    out.mkdir(parents=True, exist_ok=True)
    print(built, end="\n\n", flush=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResightWarning)  # they are printed below the estimates
        result = built.fit(seed, draws=draws, tune=tune, chains=chains, cores=cores, target_accept=target_accept)
    summary = result.summary()
    result.save(out / "fit.nc")
    write_csv(summary.reset_index().assign(data="simulated" if built.study.simulated else "real"), out / "summary.csv")
    rate = summary.index.str.split("[").str[0]
    crowded = rate.value_counts().loc[lambda count: count > _MOST_ROWS]
    _show(
        summary[~rate.isin(crowded.index)]
        .astype({"ess_bulk": float})
        .assign(ess_bulk=lambda t: t["ess_bulk"].map("{:.0f}".format))
    )
    for name, count in crowded.items():
        print(f"{name} has {count} rows, which are in summary.csv.")
    print(result, f"Results are in {out}", sep="\n")


@app.command()
def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders that `resight fit` wrote.")],
    ic: Annotated[str, typer.Option(help="loo, waic or kfold.")] = "loo",
    refit: Annotated[bool, typer.Option(help="Use K-fold for animals whose Pareto k is too high.")] = False,
) -> None:
    """Rank fits of the same data by how well they predict an animal left out."""
    names = [folder.resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else [str(folder) for folder in folders]
    table = rs.compare(
        {name: rs.load_fit(folder) for name, folder in zip(names, folders, strict=True)}, ic, refit=refit
    )
    print(
        f"By {ic.upper()}{', on simulated data' * table.attrs['simulated']}. A difference under twice its dse means little."
    )
    _show(table)


@app.command()
def models(name: Annotated[str | None, typer.Argument(metavar="NAME")] = None) -> None:
    """List the bundled models, or print one to start from."""
    if name:
        print(catalogue.find(name).read_text(encoding="utf-8"), end="")
        return
    for title, path in catalogue.bundled().items():
        print(f"{title:26}{read_toml(path)['description']}")


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"  # type: ignore[assignment]
    try:
        app()
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
