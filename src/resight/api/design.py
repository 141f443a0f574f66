"""Study design and power analysis by simulation: how many animals to tag, and for how long."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, TypedDict, Unpack

import numpy as np
import pandas as pd

from resight.api.families import MultistateModel
from resight.api.model import Model, Parameters, by_name, plain_spec_of
from resight.api.study import Study
from resight.errors import InputError, unknown
from resight.files import PathLike
from resight.formula.rates.values import RateValues
from resight.inference.mle import maximising
from resight.inference.summary import prefixes
from resight.parallel import Runner
from resight.planning import design_study as planning
from resight.planning.deviance import AnalysisOfDeviance
from resight.planning.scenarios import Design

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from resight.report.plots.canvas import Where

_MIN_YEARS_WITH_GIVEN_ENTRIES = 3  # with fewer, survival and detection are confounded


@dataclass(frozen=True)
class DesignStudy:
    """The outcome of a design study, as `design_study` returns it. All of it is simulated.

    Attributes
    ----------
    table : DataFrame
        A row for each design and quantity: bias, precision, coverage and power, with their Monte
        Carlo errors.
    estimates : DataFrame
        A row for each design, quantity and refit.
    failures : DataFrame
        The refits that failed, and why.
    """

    table: pd.DataFrame
    estimates: pd.DataFrame
    failures: pd.DataFrame

    def plot(
        self, quantity: str | None = None, measure: str | None = None, ax: Where = None
    ) -> Figure:
        """Draw one measure of one quantity against the number tagged.

        Parameters
        ----------
        quantity : str, optional
            A row of the summary. By default, the first effect.
        measure : "power", "sd", "bias", "coverage" or "width", optional
            By default, the power of an effect and the sd of anything else.
        ax : Axes, optional
            Where to draw, if not in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from resight.report.plots.planning_plots import plot_design

        return plot_design(self.table, quantity, measure, ax)

    def __repr__(self) -> str:
        return (
            f"Design study on simulated data; {len(self.failures)} refits failed\n"
            f"{self.table.round(3).to_string()}"
        )


def design_study(
    model: Model,
    parameters: Parameters,
    tagged: int | Sequence[int],
    years: int | Sequence[int],
    effort: float | Sequence[float] = 1.0,
    *,
    replicates: int = 200,
    only: str | Sequence[str] = "",
    overdispersion: float = 1.0,
    method: str = "maximize",
    seed: int = 0,
    executor: Executor | None = None,
    cores: int | None = None,
    store: PathLike | None = None,
    progress: bool = True,
) -> DesignStudy:
    """Simulate and refit studies of several designs, to find their precision, bias and power.

    Parameters
    ----------
    model
        Its study is the pattern: new animals are drawn from its entries, and its seasons repeat in
        turn, with their intervals, daily counts, unrecorded cells, retagging and losses on capture.
    parameters
        The truth, as for `model.simulate`.
    tagged, years : int or list of int
        The animals tagged a season, and the length of the study. Every combination is a design. For
        an `AbundanceModel`, `tagged` is the new animals that the pattern's effort catches in a mean
        season, and so sets the size of the population. A closed one has `years=1`.
    effort : float or list of float
        A multiple of the pattern's.
    replicates : int
        The studies simulated for each design.
    only : str or list of str
        Keeps the rows of the summary whose names start so.
    overdispersion : float
        D². Animals go in groups of about that size, which share one fate, and intervals are widened
        by √D².
    method : "maximize" or "fit"
        A fit uses the model's sampler settings.
    seed : int
        The same seed gives the same table, wherever the refits run.
    executor, cores : optional
        Any `concurrent.futures.Executor`; or else the number of local cores, which is all of them
        by default.
    store : str or Path, optional
        A file in which each refit is kept as it ends. Run again with the same file to resume.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    DesignStudy

    Examples
    --------
    >>> pattern = rs.MultistateModel(rs.read_study(pd.DataFrame({"ch": ["1010", "0111", "1100"]})))
    >>> truth = {"survival": 0.8, "detection": 0.5}
    >>> options = {"replicates": 10, "cores": 1, "progress": False}
    >>> designs = rs.design_study(pattern, truth, tagged=[50, 200], years=6, **options)
    >>> width = designs.table.xs("survival", level="quantity")["width"]
    >>> round(width.iloc[0] / width.iloc[1])
    2
    """
    return _run_design_study(
        model,
        parameters,
        tagged,
        years,
        effort,
        replicates=replicates,
        only=only,
        overdispersion=overdispersion,
        method=method,
        seed=seed,
        executor=executor,
        cores=cores,
        store=store,
        progress=progress,
    )


def _run_design_study(
    model: Model,
    parameters: Parameters,
    tagged: int | Sequence[int],
    years: int | Sequence[int],
    effort: float | Sequence[float],
    *,
    overdispersion: float,
    year_effects: AnalysisOfDeviance | None = None,
    replicates: int = 200,
    only: str | Sequence[str] = "",
    method: str = "maximize",
    seed: int = 0,
    executor: Executor | None = None,
    cores: int | None = None,
    store: PathLike | None = None,
    progress: bool = True,
) -> DesignStudy:
    """Run `design_study`, with the analysis of year effects that only `closure_study` asks for."""
    pattern = plain_spec_of(model, "design_study")
    if method not in ("maximize", "fit"):
        raise unknown("method", method, ["maximize", "fit"])
    min_years = 1 if pattern.likelihood.abundance_hmm else _MIN_YEARS_WITH_GIVEN_ENTRIES
    combinations = list(product(_distinct(tagged), _distinct(years), _distinct(effort)))
    are_possible = all(
        _is_possible(*combination, min_years=min_years) for combination in combinations
    )
    if not (combinations and are_possible and replicates >= 2 and overdispersion >= 1):
        raise InputError(
            "Give whole numbers: tagged from 1, years from 3, replicates from 2. "
            "effort is above 0, and overdispersion from 1."
        )

    designs = []
    for animal_count, year_count, multiple in combinations:
        designs.append(Design(int(animal_count), int(year_count), float(multiple)))
    plan = planning.Plan(
        replicates, prefixes(only), overdispersion, method, _estimator(method), seed, year_effects
    )
    runner = Runner(executor, cores, store, progress)
    table, estimates, failures = planning.run(pattern, by_name(parameters), designs, plan, runner)
    return DesignStudy(table, estimates, failures)


def _distinct(values: float | Sequence[float]) -> list[float]:
    """Return one number or several as a list, in order and without repeats."""
    numbers = np.atleast_1d(values).tolist()
    return list(dict.fromkeys(numbers))


def _is_possible(tagged: float, years: float, effort: float, *, min_years: int) -> bool:
    """Return whether a study could have this design."""
    are_whole = tagged % 1 == 0 and years % 1 == 0
    return are_whole and tagged >= 1 and years >= min_years and effort > 0


def _estimator(method: str) -> planning.Estimator:
    """Return the function that refits each simulated study."""
    if method == "maximize":
        return maximising.estimate
    from resight.inference.mcmc import sampling

    return sampling.estimate


class _Options(TypedDict, total=False):
    """The arguments of `design_study` that `closure_study` passes on."""

    replicates: int
    only: str | Sequence[str]
    method: str
    seed: int
    executor: Executor | None
    cores: int | None
    store: PathLike | None
    progress: bool


def closure_study(
    tagged: int | Sequence[int],
    years: int | Sequence[int],
    effort: float | Sequence[float] = 1.0,
    *,
    open_mortality: float,
    closed_mortality: float,
    resighting: float,
    overdispersion: float,
    closed: Sequence[int] = (1, 1, 1, 0, 0, 0),
    year_sd: float = 0.2,
    **options: Unpack[_Options],
) -> DesignStudy:
    """Find whether tagging can tell mortality in years closed to fishing from that in open years.

    Parameters
    ----------
    tagged, years, effort, overdispersion
        As for `design_study`.
    open_mortality, closed_mortality : float
        The instantaneous M in each kind of year.
    resighting : float
        The yearly chance of seeing a living bird.
    closed : list of int
        The pattern of years, which repeats: 1 for closed and 0 for open.
    year_sd : float
        How much survival varies from year to year for other reasons: a standard deviation on the
        logit scale, which is about the coefficient of variation of M. Take it from a fit with
        `(1 | season)` if you have one.
    **options
        The other arguments of `design_study`.

    Returns
    -------
    DesignStudy
        The power is in the rows `survival_closed`.
    """
    if set(closed) != {0, 1} or set(closed[: int(np.min(years)) - 1]) != {0, 1}:
        raise InputError("closed must hold both 1 and 0, within the shortest study's intervals.")
    if not year_sd >= 0:
        raise InputError("year_sd is a standard deviation, from 0.")

    survival = {0: np.exp(-open_mortality), 1: np.exp(-closed_mortality)}
    truth: dict[str, RateValues] = {"survival": survival, "detection": resighting}
    formula = "closed"
    year_effects = None
    if year_sd > 0:
        formula = "closed + (1 | season)"
        truth["survival_season_sd"] = year_sd
        # A maximum can estimate no random effect, so an analysis of deviance allows for the years.
        if options.get("method", "maximize") == "maximize":
            year_effects = AnalysisOfDeviance("closed")
    pattern = _closure_pattern(closed, season_count=np.max(years))
    model = MultistateModel(pattern, survival=formula)
    return _run_design_study(
        model,
        truth,
        tagged,
        years,
        effort,
        overdispersion=overdispersion,
        year_effects=year_effects,
        **options,
    )


def _closure_pattern(closed: Sequence[int], season_count: int) -> Study:
    """Return a study of one bird, whose seasons repeat the pattern of closed and open years."""
    animals = pd.DataFrame({"animal": ["1"], "first_season": [1]})
    sightings = pd.DataFrame({"animal": ["1"], "season": [1]})
    seasons = pd.DataFrame({"season": np.arange(1, season_count + 1)})
    seasons["closed"] = np.resize(closed, season_count)
    return Study(animals, sightings, seasons, simulated=True)
