"""`simulate` and `design`, which make new data from a model and some true values."""

from __future__ import annotations

import secrets
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

import resight as rs
from resight.cli.arguments import Cores, Out, study_of
from resight.cli.folders import Kind, replacing_results, written_as
from resight.cli.terminal import MOST_ROWS, announce, step
from resight.errors import InputError, listing
from resight.files import as_path, read_toml

if TYPE_CHECKING:
    from resight.api.design import DesignStudy
    from resight.api.estimable import Estimable
    from resight.formula.rates.values import RateValues

Source = Annotated[
    str,
    typer.Argument(
        metavar="FIT|MODEL",
        help="A saved fit or its folder; or, with DATA, a model's file or name.",
    ),
]
Pattern = Annotated[
    str | None,
    typer.Argument(metavar="[DATA]", help="The study whose entries and effort are copied."),
]
Values = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="A true rate or parameter: survival=0.8, or 'survival={F=0.8,M=0.7}'.",
    ),
]
TruthFile = Annotated[Path | None, typer.Option("--truth", help="A TOML file of such values.")]

_DESIGN = Kind("design.sha256")


class _Truth(NamedTuple):
    model: Estimable
    values: dict[str, RateValues]


def simulate(
    source: Source,
    out: Annotated[Path, typer.Option(help="A new folder for the tables, or an .inp file.")],
    data: Pattern = None,
    values: Values = None,
    truth: TruthFile = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Makes the run repeatable.")] = None,
) -> None:
    """Simulate a study from a saved fit, or from a model.

    True values that are not given are the fit's medians; or for a MODEL, its maximum-likelihood
    estimates from DATA.
    """
    model, true = _truth(source, data, _given(truth, values), with_effects=True)
    seed = secrets.randbelow(2**31) if seed is None else seed
    study = model.simulate(true, seed)
    study.write(out)
    print(study, f"It is in {out}. The seed was {seed}.", sep="\n")


def design(
    source: Source,
    tagged: Annotated[str, typer.Option(metavar="N,N...", help="Animals tagged a season.")],
    years: Annotated[str, typer.Option(metavar="N,N...", help="Lengths of study.")],
    out: Out,
    data: Pattern = None,
    effort: Annotated[
        str, typer.Option(metavar="X,X...", help="Multiples of the pattern's effort.")
    ] = "1",
    values: Values = None,
    truth: TruthFile = None,
    replicates: Annotated[int, typer.Option(help="Studies simulated for each design.")] = 200,
    only: Annotated[
        list[str] | None, typer.Option(help="Keep the estimates whose names start so.")
    ] = None,
    overdispersion: Annotated[
        float, typer.Option(help="The size of the groups that share one fate.")
    ] = 1.0,
    method: Annotated[
        str | None, typer.Option(help="maximize, or fit: the default with random effects.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same table.")] = 0,
    cores: Cores = None,
    store: Annotated[
        Path | None, typer.Option(help="A file that keeps each refit, so that a run can resume.")
    ] = None,
) -> None:
    """Find the precision and power of studies of several sizes.

    Every combination of tagged, years and effort is a design. The true values are found as for
    `simulate`, but random effects are drawn afresh.
    """
    from resight.api.model import spec_of

    designs = _numbers(tagged, "tagged"), _numbers(years, "years"), _numbers(effort, "effort")
    model, true = _truth(source, data, _given(truth, values), with_effects=False)
    has_effects = any(p.role == "effect" for p in spec_of(model).likelihood.layout.parameters)
    out = as_path(out)
    out.mkdir(parents=True, exist_ok=True)
    announce(f"Simulating and refitting {replicates} studies of each design")
    found = rs.design_study(
        model,
        true,
        *designs,  # type: ignore[arg-type]  # it refuses a fraction of an animal by itself
        replicates=replicates,
        only=only or "",
        overdispersion=overdispersion,
        method=method or ("fit" if has_effects else "maximize"),
        seed=seed,
        cores=cores,
        store=store,
    )
    _write_design(found, out)


def _write_design(found: DesignStudy, out: Path) -> None:
    from resight.io.files.safe_csv import write_csv
    from resight.report.plots.pictures import picture

    with replacing_results(out, _DESIGN) as draft:
        tables = {
            "design": found.table.reset_index(),
            "design_refits": found.estimates,
            "design_failures": found.failures,
        }
        for name, table in tables.items():
            write_csv(table.assign(data="simulated"), draft / f"{name}.csv")
        for suffix, contents in picture("", found.plot(), with_files=True).files.items():
            (draft / f"design_figure{suffix}").write_bytes(contents)
    measures = found.table[["truth", "bias", "sd", "width", "coverage", "power", "failed"]].dropna(
        axis=1, how="all"
    )
    print("From simulated data. The width is that of a 95% interval.")
    print(measures.head(MOST_ROWS).to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n")
    print(
        f"All {len(measures)} rows are in {written_as(out, _DESIGN, 'design.csv')}, with their "
        "Monte Carlo errors."
    )


def _numbers(text: str, option: str) -> list[float]:
    try:
        return [float(one) for one in text.split(",")]
    except ValueError:
        raise InputError(
            f"--{option} takes numbers with commas between them, as 10,20, and not '{text}'."
        ) from None


def _given(file: Path | None, pairs: list[str] | None) -> dict[str, RateValues]:
    given = read_toml(as_path(file)) if file else {}
    for pair in pairs or ():
        try:
            given |= tomllib.loads(pair)
        except tomllib.TOMLDecodeError:
            raise InputError(
                f"--set takes a name and its value, as survival=0.8, and not '{pair}'."
            ) from None
    return given


def _truth(
    source: str, data: str | None, given: dict[str, RateValues], with_effects: bool
) -> _Truth:
    """The `given` values, and estimates for the rest."""
    from resight.api.model import spec_of
    from resight.api.result import assessment_of
    from resight.errors import warn
    from resight.planning.truth import left_open

    if data is None and not (as_path(source).is_dir() or source.endswith(".nc")):
        raise InputError(
            f"{source} is no saved fit. Give a folder that `resight fit` wrote, or a MODEL and "
            "its DATA."
        )
    fit = rs.load_fit(source) if data is None else None
    model = fit.model if fit else rs.load_model(source, study_of(str(data)))
    likelihood = spec_of(model).likelihood
    if not (wanted := left_open(likelihood.rates, given, with_effects and fit is not None)):
        return _Truth(model, given)
    if fit:
        estimated, basis = assessment_of(fit).result, "the fit's medians"
        for message in assessment_of(fit).warnings():
            warn(message)
    elif any(p.role == "effect" for p in likelihood.layout.parameters):
        raise InputError(
            f"Give {listing(wanted)} with --set. Or fit the model, and give the fit's folder alone."
        )
    else:
        with step("Searching for the maximum"):
            estimated, basis = (
                assessment_of(model.maximize()).result,
                "their maximum-likelihood estimates",
            )
    print(f"The true values of {listing(wanted, 8)} are {basis}.")
    theta = likelihood.layout.split(estimated.centre)
    labels = {p.name: p.labels for p in likelihood.layout.parameters}
    return _Truth(
        model, {name: dict(zip(labels[name], theta[name], strict=True)) for name in wanted} | given
    )
