"""The commands `simulate` and `design`, which make new data from a model and its true values."""

from __future__ import annotations

import secrets
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import resight as rs
from resight.cli.arguments import Cores, Out, read_data
from resight.cli.folders import ResultKind, replacing_results, written_as
from resight.cli.terminal import MAX_ROWS, announce, print_table, step
from resight.errors import InputError, listing, warn
from resight.files import as_path, read_toml

if TYPE_CHECKING:
    from resight.api.design import DesignStudy
    from resight.api.estimable import Estimable
    from resight.formula.rates.values import RateValues
    from resight.inference.result import Result

type _TrueValues = dict[str, RateValues]  # by the name of a rate or a parameter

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

_DESIGN = ResultKind("design.sha256")
_PRINTED_MEASURES = ["truth", "bias", "sd", "width", "coverage", "power", "failed"]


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
    given = _read_true_values(truth, values)
    model, fit = _load_source(source, data)
    true_values = _complete_true_values(given, model, fit, with_effects=fit is not None)
    if seed is None:
        seed = secrets.randbelow(2**31)
    study = model.simulate(true_values, seed)
    study.write(out)
    print(study)
    print(f"It is in {out}. The seed was {seed}.")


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
    tagged_numbers = _parse_numbers(tagged, option="tagged")
    lengths = _parse_numbers(years, option="years")
    efforts = _parse_numbers(effort, option="effort")
    given = _read_true_values(truth, values)
    model, fit = _load_source(source, data)
    true_values = _complete_true_values(given, model, fit, with_effects=False)
    default_method = "fit" if _has_random_effects(model) else "maximize"

    out = as_path(out)
    out.mkdir(parents=True, exist_ok=True)
    announce(f"Simulating and refitting {replicates} studies of each design")
    # `design_study` itself refuses a fraction of an animal or of a year.
    design_study = rs.design_study(
        model,
        true_values,
        tagged_numbers,  # type: ignore[arg-type]
        lengths,  # type: ignore[arg-type]
        efforts,
        replicates=replicates,
        only=only or "",
        overdispersion=overdispersion,
        method=method or default_method,
        seed=seed,
        cores=cores,
        store=store,
    )
    _write_design(design_study, out)

    measures = design_study.table[_PRINTED_MEASURES].dropna(axis=1, how="all")
    path = written_as(out, _DESIGN, "design.csv")
    print("From simulated data. The width is that of a 95% interval.")
    print_table(measures.head(MAX_ROWS))
    print(f"All {len(measures)} rows are in {path}, with their Monte Carlo errors.")


def _write_design(design_study: DesignStudy, out: Path) -> None:
    """Write the tables and the figure of a design study, in the place of any earlier ones."""
    from resight.io.files.safe_csv import write_csv
    from resight.report.plots.pictures import Captioned, files_of, render_figure

    tables = {
        "design.csv": design_study.table.reset_index(),
        "design_refits.csv": design_study.estimates,
        "design_failures.csv": design_study.failures,
    }
    with replacing_results(out, _DESIGN) as draft:
        for name, table in tables.items():
            write_csv(table.assign(data="simulated"), draft / name)
        figure = Captioned("design", "Design figure", design_study.plot())
        picture = render_figure(figure, with_files=True)
        for name, contents in files_of([picture]).items():
            (draft / name).write_bytes(contents)


def _parse_numbers(text: str, option: str) -> list[float]:
    """Return the numbers in an option's value, which has commas between them."""
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise InputError(
            f"--{option} takes numbers with commas between them, as 10,20, and not '{text}'."
        ) from None


def _read_true_values(file: Path | None, assignments: list[str] | None) -> _TrueValues:
    """Return the values from the file of `--truth`, overridden by those of `--set`."""
    given = read_toml(as_path(file)) if file else {}
    for assignment in assignments or ():
        try:
            given |= tomllib.loads(assignment)
        except tomllib.TOMLDecodeError:
            raise InputError(
                f"--set takes a name and its value, as survival=0.8, and not '{assignment}'."
            ) from None
    return given


def _load_source(source: str, data: str | None) -> tuple[Estimable, rs.Fit | None]:
    """Return the model that the arguments name, and its fit if they name a saved one."""
    if data is not None:
        return rs.load_model(source, read_data(data)), None
    if not (as_path(source).is_dir() or source.endswith(".nc")):
        raise InputError(
            f"{source} is no saved fit. Give a folder that `resight fit` wrote, or a MODEL and "
            "its DATA."
        )
    fit = rs.load_fit(source)
    return fit.model, fit


def _has_random_effects(model: Estimable) -> bool:
    from resight.api.model import spec_of

    parameters = spec_of(model).likelihood.layout.parameters
    return any(parameter.role == "effect" for parameter in parameters)


def _complete_true_values(
    given: _TrueValues, model: Estimable, fit: rs.Fit | None, with_effects: bool
) -> _TrueValues:
    """Return the `given` values, and estimates of the parameters that they leave open.

    Random effects are estimated too if `with_effects`, and otherwise left to be drawn afresh.
    """
    from resight.api.model import spec_of
    from resight.planning.truth import missing_parameters

    likelihood = spec_of(model).likelihood
    missing = missing_parameters(likelihood.rates, given, with_effects)
    if not missing:
        return given
    if fit is None and _has_random_effects(model):
        raise InputError(
            f"Give {listing(missing)} with --set. Or fit the model, and give the fit's folder "
            "alone."
        )
    result, basis = _estimate(model, fit)
    print(f"The true values of {listing(missing, 8)} are {basis}.")

    estimates = likelihood.layout.split(result.centre)
    labels = {parameter.name: parameter.labels for parameter in likelihood.layout.parameters}
    estimated: _TrueValues = {}
    for name in missing:
        estimated[name] = dict(zip(labels[name], estimates[name], strict=True))
    return estimated | given


def _estimate(model: Estimable, fit: rs.Fit | None) -> tuple[Result, str]:
    """Return the fit's posterior or else the model's maximum, and the words for its estimates."""
    from resight.api.result import assessment_of

    if fit is None:
        with step("Searching for the maximum"):
            maximum = model.maximize()
        return assessment_of(maximum).result, "their maximum-likelihood estimates"
    assessment = assessment_of(fit)
    for message in assessment.warnings():
        warn(message)
    return assessment.result, "the fit's medians"
