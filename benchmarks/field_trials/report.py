"""The records summed up by family and by feature. Every study weighs the same within a slice."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .families import FAMILIES
from .scoring import CLAIMS, Record

KINDS = ("rates", "abundance", "growth")
FINDINGS = tuple(dict.fromkeys(claim.kind for claim in CLAIMS.values()))
TARGETS = {  # the least and the most that a share may be
    **{f"{kind} covered": (0.9, 1.0) for kind in KINDS},
    **{f"false {kind}": (0.0, 0.08) for kind in FINDINGS},
    "fails a check": (0.0, 0.1),
    "refused": (0.0, 0.05),
    "crashed": (0.0, 0.0),
}
FURTHER = (  # measures that have no target
    *(f"{kind} {measure}" for measure in ("bias", "withheld") for kind in KINDS),
    "not converged",
    *(f"real {kind} found" for kind in FINDINGS),
)
_YES_OR_NO = {  # the measures that each study has or lacks
    *(measure for measure in TARGETS if not measure.endswith("covered")),
    *(f"real {kind} found" for kind in FINDINGS),
    "not converged",
}


class Mean(NamedTuple):
    """A measure's mean over so many `studies`, with its Monte Carlo error."""

    value: float
    error: float
    studies: int

    @classmethod
    def of(cls, values: pd.Series) -> "Mean":
        """Average a measure over the studies that have it."""
        return cls(values.mean(), values.sem(), values.count())


def measures(records: Iterable[Record]) -> pd.DataFrame:
    """Return a row for each study and method, with NaN for a measure that does not apply to it."""
    rows = [
        {"method": method, "slices": ["all", record["family"], *record["slices"]]} | _measures(record, outcome)
        for record in records
        for method, outcome in record["methods"].items()
    ]
    table = pd.DataFrame(rows, columns=["method", "slices", *TARGETS, *FURTHER])
    return table.astype(dict.fromkeys([*TARGETS, *FURTHER], float))


def _measures(record: Record, outcome: Record) -> dict[str, float]:
    """Return one analysis's measures. Within a kind, each quantity weighs the same, however many cells it has."""
    found: dict[str, float] = {"crashed": "crash" in outcome}
    if record["is_ordinary"]:
        found["refused"] = "refusal" in outcome
    if "quantities" not in outcome:
        return found
    found["fails a check"] = bool(outcome["failed_checks"])
    found["not converged"] = not outcome["converged"]

    by_measure = defaultdict(list)
    for scores in outcome["quantities"].values():
        for key, measure in (("coverage", "covered"), ("bias", "bias"), ("withheld", "withheld")):
            if key in scores:
                by_measure[f"{scores['kind']} {measure}"].append(scores[key])
    found |= {measure: float(np.mean(values)) for measure, values in by_measure.items()}

    for claim in outcome["claims"]:
        measure = f"real {claim['kind']} found" if claim["is_real"] else f"false {claim['kind']}"
        found[measure] = found.get(measure, False) or claim["is_made"]
    return found


def by_slice(records: Iterable[Record], columns: Iterable[str]) -> pd.DataFrame:
    """Return some measures as text, for each slice and method. A star marks one that misses its target."""
    table = measures(records).explode("slices")
    names = set(table["slices"])
    first = [name for name in ("all", *FAMILIES) if name in names]
    rows = []
    for name in [*first, *sorted(names - set(first))]:
        for method, studies in table[table["slices"] == name].groupby("method"):
            cells = {column: _written(column, Mean.of(studies[column])) for column in columns}
            rows.append({"slice": name.replace("_", " "), "method": method, "studies": len(studies)} | cells)
    return pd.DataFrame(rows)


def by_quantity(records: Iterable[Record]) -> pd.DataFrame:
    """Return the coverage, bias and share withheld of each quantity, which shows where a miss comes from."""
    table = pd.DataFrame(
        {"quantity": name, "method": method} | scores
        for record in records
        for method, outcome in record["methods"].items()
        for name, scores in outcome.get("quantities", {}).items()
    )
    rows = [
        {"quantity": name, "method": method, "studies": len(studies)}
        | {column: _written(column, Mean.of(studies[column])) for column in ("coverage", "bias", "withheld")}
        for (name, method), studies in table.groupby(["quantity", "method"])
    ]
    return pd.DataFrame(rows)


def misses(measure: str, mean: Mean) -> bool:
    """Whether a mean is outside its target, if it has one."""
    least, most = TARGETS.get(measure, (-np.inf, np.inf))
    return bool(mean.studies) and not least <= round(mean.value, 9) <= most


def _written(measure: str, mean: Mean) -> str:
    if not mean.studies:
        return ""
    star = " *" if misses(measure, mean) else ""
    if measure in _YES_OR_NO:
        return f"{100 * mean.value:.1f} ({round(mean.value * mean.studies)}/{mean.studies}){star}"
    error = "" if np.isnan(mean.error) else f" ± {100 * mean.error:.1f}"
    sign = "+" if measure.endswith("bias") else ""
    return f"{100 * mean.value:{sign}z.1f}{error}{star}"


def faults(records: Iterable[Record]) -> Iterator[str]:
    """List each crash, refusal and failing check, the commonest first, with some seeds to replay."""
    seeds = defaultdict(list)
    for record in records:
        for method, outcome in record["methods"].items():
            messages = [
                f"{key}: {' '.join(outcome[key].split())[:160]}" for key in ("crash", "refusal") if key in outcome
            ]
            messages += [f"fails the check {name}" for name in outcome.get("failed_checks", [])]
            for message in messages:
                seeds[f"{method}, {message}"].append(record["seed"])
    for message, count in Counter({message: len(own) for message, own in seeds.items()}).most_common():
        yield f"{count} × {message} (seeds {', '.join(map(str, sorted(seeds[message])[:6]))})"


def as_text(records: Sequence[Record]) -> str:
    """Return the whole report, for a terminal."""
    tables = [by_slice(records, TARGETS), by_slice(records, FURTHER), by_quantity(records)]
    seconds = np.mean([record["seconds"] for record in records])
    blocks = [_legend(records), *(table.to_string(index=False) for table in tables), "\n".join(faults(records))]
    return "\n\n".join([*blocks, f"{seconds:.1f} CPU seconds a study."])


def as_markdown(records: Sequence[Record]) -> str:
    """Return the measures that have targets, and the share of rates withheld, as a table for the manual."""
    table = by_slice(records, [*TARGETS, "rates withheld"])
    rows = [[name.capitalize() for name in table], ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([_legend(records), "", *lines])


def _legend(records: Sequence[Record]) -> str:
    return (
        f"{len(records):,} simulated studies. Each figure is a percentage, with its Monte Carlo error or its count "
        "of studies. A star marks one that misses its target."
    )
