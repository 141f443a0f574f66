"""A user's answers set against the truth, as one record for each study."""

import re
import time
import traceback
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import resight as rs

from .analysis import METHODS, Answers, answers_of, model_of
from .studies import Trial, trial_of
from .truths import Truth, true_values

type Record = dict[str, Any]  # as JSON holds it


class Claim(NamedTuple):
    """A `kind` of finding: the `wording` that makes it, within a paragraph that matches the `subject`."""

    kind: str
    subject: str
    wording: str


_SURVIVAL = r"\b[Ss]urvival (is|ranges)\b"
CLAIMS = {  # by the names in `Design.effects`
    "group": Claim("difference", _SURVIVAL, r"is higher for group"),
    "state": Claim("difference", _SURVIVAL, r"is higher for (state|breeders|non-breeders)"),
    "trend": Claim("trend", _SURVIVAL, r"\b(rises?|falls?)\b"),
    "numbers": Claim("change in numbers", r"number of animals present (is|goes|ranges)\b", r"\b(rises?|falls?)\b"),
}


def record_of(seed: int, methods: Iterable[str] = METHODS, show: Callable[[object], None] | None = None) -> Record:
    """Play, analyse and score one study. `show` is given the model, each printed result and each table."""
    began = time.process_time()
    trial = trial_of(seed)
    record: Record = {
        "seed": seed,
        "family": trial.family,
        "slices": trial.design.slices,
        "animals": trial.marked,
        "seasons": len(trial.design.seasons),
        "is_ordinary": trial.is_ordinary,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.ResightWarning)  # the printed verdict repeats them, and none excuses a miss
        record["methods"] = _outcomes(trial, methods, show or (lambda anything: None))
    return record | {"seconds": round(time.process_time() - began, 2)}


def _outcomes(trial: Trial, methods: Iterable[str], show: Callable[[object], None]) -> dict[str, Record]:
    try:
        model = model_of(trial)
    except Exception as error:
        return dict.fromkeys(methods, _failure(error, show))
    show(model)

    outcomes = {}
    for method in methods:
        try:
            answers = answers_of(trial, METHODS[method](model, trial.seed))
            show(answers.printed)
            outcomes[method] = _scores(trial, answers, show)
        except Exception as error:  # a table that cannot be set beside the truth is a crash too
            outcomes[method] = _failure(error, show)
    return outcomes


def _failure(error: Exception, show: Callable[[object], None]) -> Record:
    """Record a refusal, which resight meant; or a crash, with the place where it happened."""
    show("".join(traceback.format_exception(error)))
    if isinstance(error, rs.InputError):
        return {"refusal": str(error)}
    place = traceback.extract_tb(error.__traceback__)[-1]
    return {"crash": f"{type(error).__name__}: {error} ({Path(place.filename).name}, {place.name})"}


def _scores(trial: Trial, answers: Answers, show: Callable[[object], None]) -> Record:
    quantities = {}
    for name, truth in true_values(trial).items():
        if name in answers.estimates and len(cells := beside_the_truth(answers.estimates[name], truth)):
            show(name)
            show(cells)
            quantities[name] = score(cells, truth.kind)
    claims = [
        {"kind": CLAIMS[effect].kind, "is_real": bool(is_real), "is_made": is_made(CLAIMS[effect], answers.printed)}
        for effect, is_real in trial.design.effects.items()
    ]
    return {
        "quantities": quantities,
        "claims": claims,
        "failed_checks": answers.failed_checks,
        "converged": "did not converge" not in answers.printed,
    }


def beside_the_truth(estimates: pd.DataFrame, truth: Truth) -> pd.DataFrame:
    """Return the estimates that are not fixed, with the columns `truth` and `holds`.

    Raises an error if a row has no true value, or several. Then the analyst's model is not the true one.
    """
    if "note" in estimates:
        estimates = estimates[estimates["note"] != "fixed"]
    variables = [name for name in truth.cells if name in estimates]
    as_text = dict.fromkeys(variables, str)
    true_cells = truth.cells[[*variables, "truth"]].astype(as_text).round(12).drop_duplicates()
    cells = estimates.astype(as_text).assign(_any=0)
    cells = cells.merge(true_cells.assign(_any=0), "left", [*variables, "_any"], validate="m:1", indicator=True)
    if (cells["_merge"] != "both").any():
        raise LookupError(f"Some of these estimates have no true value:\n{cells}")
    cells = cells[np.isfinite(cells["truth"])].drop(columns=["_any", "_merge"])

    limits = cells[["lower", "upper"]].round(0 if truth.kind == "abundance" else 12)  # animals are printed whole
    return cells.assign(holds=cells["truth"].between(limits["lower"], limits["upper"]))


def score(cells: pd.DataFrame, kind: str) -> Record:
    """Score one quantity. A cell with no interval is withheld, and counts in neither the coverage nor the bias."""
    given = cells.dropna(subset=["lower", "upper"])
    scores: Record = {"kind": kind, "withheld": 1 - len(given) / len(cells)}
    if given.empty:
        return scores
    errors = given["estimate"] - given["truth"]
    if kind == "abundance":
        errors = np.log1p(given["estimate"]) - np.log1p(given["truth"])
    return scores | {"coverage": float(given["holds"].mean()), "bias": float(errors.mean())}


def is_made(claim: Claim, printed: str) -> bool:
    """Whether the printed findings make a claim. The bullets of the verdict are no findings."""
    paragraphs = [" ".join(block.split()) for block in printed.split("\n\n") if "\n  - " not in block]
    return any(re.search(claim.subject, text) and re.search(claim.wording, text) for text in paragraphs)
