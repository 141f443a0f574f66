"""How many animals to tag, and for how long: simulate studies, refit them, and see what they could tell."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from resight import parallel
from resight.data.study import Study
from resight.errors import InputError, ResightWarning, unknown
from resight.files import PathLike
from resight.formula.priors import REAL, constrain
from resight.formula.values import resolve
from resight.inference.maximum import refuse_penalties, to_link
from resight.inference.summary import quantities
from resight.population import scenarios
from resight.tower.model import Model
from resight.tower.multistate import MultistateModel

DESIGN = ["tagged", "years", "effort"]


@dataclass(frozen=True)
class DesignStudy:
    """`table` has a row for each design and quantity, `estimates` one for each refit too, and `failures` the rest."""

    table: pd.DataFrame
    estimates: pd.DataFrame
    failures: pd.DataFrame

    def plot(self, quantity: str | None = None, measure: str | None = None, ax: Any = None) -> Any:
        """`measure` is power, sd, bias, coverage or width, against the number tagged."""
        from resight.report.population import plot_design

        return plot_design(self.table, quantity, measure, ax)

    def __repr__(self) -> str:
        return f"Design study on simulated data; {len(self.failures)} refits failed\n{self.table.round(3).to_string()}"


def _refit(scenario: scenarios.Scenario, bayesian: bool, only: tuple[str, ...], seed: list[int]) -> dict[str, Any]:
    model, sizes, rng = scenario.model, scenario.sizes, np.random.default_rng(seed)
    theta, inflation = resolve(model._rates, scenario.truth, rng), (sizes**2).sum() / sizes.sum()
    refitted = model._on(scenario.simulate(theta, rng))
    model._held = refitted._held = scenario.held
    if bayesian:
        from resight.inference.sampling import fit

        result: Any = fit(refitted, refitted._settings.sampler, int(rng.integers(2**31)), 1, progress=False)
    else:
        result = refitted._maximum()
    if result._convergence:
        return {"error": result._convergence[0]}
    summary = result.summary()[["median", "q2.5", "q97.5"] if bayesian else ["estimate", "lower", "upper"]]
    found = {}
    for label, true, quantity in quantities(model, theta):
        if label.startswith(only):
            values = summary.reindex([label]).to_numpy()[0]
            with np.errstate(invalid="ignore"):
                eta = to_link(values, quantity.bounds)
                limits = constrain(eta[0] + (eta[1:] - eta[0]) * np.sqrt(inflation), quantity.bounds)[0]
            limits = np.where(values[1:] == values[0], values[1:], limits)  # a fixed cell, perhaps at 0 or 1
            found[label] = [float(true), values[0], *limits.tolist(), quantity.bounds == REAL]
    return {"estimates": found}


def _measures(rows: pd.DataFrame) -> pd.Series:
    """A refit that gives no interval neither covers the truth nor detects an effect."""
    error, width, n = (rows["estimate"] - rows["truth"]).dropna(), rows["upper"] - rows["lower"], len(rows)
    shares = {
        "coverage": ((rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])).mean(),
        "power": ((rows["lower"] > 0) | (rows["upper"] < 0)).mean() if rows["is_effect"].all() else np.nan,
    }
    found = {"truth": rows["truth"].mean(), "bias": error.mean(), "bias_mcse": error.sem(), "sd": error.std()}
    found |= {
        "sd_mcse": error.std() / np.sqrt(2 * max(len(error) - 1, 1)),
        "width": width.mean(),
        "width_mcse": width.sem(),
    }
    for name, share in shares.items():
        found |= {name: share, f"{name}_mcse": np.sqrt(share * (1 - share) / n)}
    return pd.Series(found | {"refits": n, "no_interval": width.isna().sum()})


def design_study(
    model: Model,
    parameters: Any,
    tagged: int | Sequence[int],
    years: int | Sequence[int],
    effort: float | Sequence[float] = 1.0,
    *,
    replicates: int = 200,
    only: str | Sequence[str] = "",
    overdispersion: float = 1.0,
    method: str = "maximize",
    seed: int = 0,
    executor: Any = None,
    cores: int | None = None,
    store: PathLike | None = None,
    progress: bool = True,
) -> DesignStudy:
    """Precision, bias and power for each combination of `tagged` (a season), `years` and `effort`.

    Parameters
    ----------
    model
        Its study is the pattern: new animals are drawn from its entries, and its seasons repeat in turn,
        with their intervals, daily counts, unrecorded cells, retagging and losses on capture.
    parameters
        The truth, as for `model.simulate`.
    effort
        A multiple of the pattern's.
    only
        Keeps the rows of the summary whose names start so.
    overdispersion
        D². Animals go in groups of about that size, which share one fate, and intervals are widened by √D².
    method
        "maximize", or "fit" with the model's sampler settings.
    executor, cores
        Any `concurrent.futures.Executor`; or else the number of local cores, which is all of them by default.
    store
        A file in which each refit is kept as it ends. Run again with the same file to resume.
    """
    model._refuse_if_extended("design_study")
    if method not in ("maximize", "fit"):
        raise unknown("method", method, ["maximize", "fit"])
    designs = list(product(*(dict.fromkeys(np.atleast_1d(values).tolist()) for values in (tagged, years, effort))))
    if (
        replicates < 2
        or not overdispersion >= 1
        or any(n < 1 or y < 3 or e <= 0 or n % 1 or y % 1 for n, y, e in designs)
    ):
        raise InputError(
            "Give whole numbers: tagged from 1, years from 3, replicates from 2. effort is above 0, and overdispersion from 1."
        )
    scenarios.warn_of_what_is_not_repeated(model, max(y for _, y, _ in designs))
    prefixes = (only,) if isinstance(only, str) else tuple(only)
    tasks: dict[str, tuple[Any, ...]] = {}
    for n, y, e in designs:
        rng = np.random.default_rng([seed, int(n), int(y)])
        scenario = scenarios.build(model, parameters, int(n), int(y), e, overdispersion, rng)
        made, truth = scenario.model, scenario.truth
        made._held = scenario.held
        if method == "maximize":
            refuse_penalties(made)
        labels = [label for label, *_ in quantities(made, resolve(made._rates, truth, np.random.default_rng(0)))]
        if not any(label.startswith(prefixes) for label in labels):
            raise unknown("row of the summary that starts with", only, labels)
        key = f"{n:g} {y:g} {e:g} {parallel.fingerprint(made, {name: values.tolist() for name, values in truth.items()})[:12]}"
        seeds = ([seed, int(n), int(y), round(1000 * e), k] for k in range(replicates))
        tasks |= {f"{key} {own[-1]}": (scenario, method == "fit", prefixes, own) for own in seeds}
    identity = parallel.fingerprint(model, prefixes, overdispersion, method, seed)
    rows, failures = [], []
    for key, outcome in parallel.run(
        _refit, tasks, identity, executor=executor, cores=cores, store=store, progress=progress
    ).items():
        n, y, e, _, k = key.split()
        place = [int(float(n)), int(y), float(e), int(k)]
        failures += [[*place, outcome["error"]]] if "error" in outcome else []
        rows += [[*place, label, *values] for label, values in outcome.get("estimates", {}).items()]
    return _summarise(rows, failures, len(tasks), replicates)


def _summarise(rows: list[list[Any]], failures: list[list[Any]], count: int, replicates: int) -> DesignStudy:
    if not rows:
        raise InputError(f"All {count} refits failed. The first said: {failures[0][-1]}")
    estimates = pd.DataFrame(
        rows, columns=[*DESIGN, "replicate", "quantity", "truth", "estimate", "lower", "upper", "is_effect"]
    )
    failed = pd.DataFrame(failures, columns=[*DESIGN, "replicate", "error"])
    table = estimates.groupby([*DESIGN, "quantity"], sort=False).apply(_measures)
    # A design whose every refit failed still gets its rows.
    designs = pd.concat([estimates[DESIGN], failed[DESIGN]][: 1 + bool(failures)]).drop_duplicates()
    gone = [
        (*design, label)
        for design in designs.itertuples(index=False)
        if tuple(design) not in table.index.droplevel("quantity")
        for label in estimates["quantity"].unique()
    ]
    table = (
        table.reindex([*table.index, *gone])
        .fillna({"refits": 0, "no_interval": 0})
        .astype({"refits": int, "no_interval": int})
    )
    if failures:
        warnings.warn(
            f"{len(failures)} of {count} refits failed; `failures` lists them. The first said: {failures[0][-1]}",
            ResightWarning,
            stacklevel=3,
        )
    return DesignStudy(table.assign(failed=replicates - table["refits"]), estimates.drop(columns="is_effect"), failed)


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
    **options: Any,
) -> DesignStudy:
    """Can tagging tell mortality in years closed to fishing from that in open years?

    Mortality is the instantaneous M. `closed` is the pattern of years, which repeats. The power is in the rows
    `survival_closed`. `options` go to `design_study`.
    """
    if set(closed) != {0, 1} or set(closed[: int(np.min(years)) - 1]) != {0, 1}:
        raise InputError("closed must hold both 1 and 0, within the shortest study's intervals.")
    seasons = pd.DataFrame({"season": np.arange(1, np.max(years) + 1), "closed": np.resize(closed, np.max(years))})
    bird = pd.DataFrame({"animal": ["1"], "season": [1]})
    pattern = Study(bird.rename(columns={"season": "first_season"}), bird, seasons, simulated=True)
    truth = {"survival": {0: np.exp(-open_mortality), 1: np.exp(-closed_mortality)}, "detection": resighting}
    return design_study(
        MultistateModel(pattern, survival="closed"),
        truth,
        tagged,
        years,
        effort,
        overdispersion=overdispersion,
        **options,
    )
