"""A mother who is seen without her pup passes for a non-breeder.

No non-breeder passes for a mother.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaln

from resight.engine.expression import Array, stack, where, xlog
from resight.formula.predictor import Theta
from resight.formula.rates.rate import Prominence, Rate, RateInfo, only
from resight.model.build_context import BuildContext
from resight.model.cures import add_terms
from resight.model.description import Description, Meaning, Statistic
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import BLANK, Record
from resight.model.protocols import Columns, Misreading
from resight.parts import resighting_checks as statistics
from resight.parts.process.breeding import is_breeder
from resight.study.consistency import column
from resight.study.faults import Faults, unnumbered

_LOOKS, _WITH_PUP = "observations", "breeder_observations"
_MEANING = Meaning(
    if_one_lacks_it="only one of them counts the looks within a season, for misclassification"
)
_TRAITS = RateInfo(
    title="Mother seen without her pup",
    noun="the chance that a look at a mother misses her pup",
    prominence=Prominence.SUPPORTING,
    if_confounded=f"Repeated looks within a season, in {_LOOKS} and {_WITH_PUP}, tell misclassification by "
    "itself.",
)


@dataclass(frozen=True)
class MissedPups(Misreading):
    """On each look at a mother her pup is `missed` with this chance.

    `counts` holds the looks and those that showed a pup, as (animals, seasons); or nothing, if each
    season is one look. `uncounted` is the number of resightings that have only a status, where
    others have counts.
    """

    missed: Rate
    counts: Columns
    uncounted: int

    @classmethod
    def of(cls, build: BuildContext, status: np.ndarray) -> MissedPups:
        """From each sighting's `status`, as `status_by_looks` gives it.

        One that lacks the counts is one look.
        """
        occasions, rows = build.occasions, build.study.sightings
        maker, breeders = (
            build.with_variables(occasions.own_columns("sightings")),
            only("state", "breeder"),
        )
        missed = maker.rate(
            "misclassification", "1", "season", applies=breeders, start=0.3, info=_TRAITS
        )
        if not (counted := _counted(rows)).any():
            return cls(missed, {}, 0)
        looks = np.where(counted, column(rows, _LOOKS), status != BLANK)
        with_pup = np.where(counted, column(rows, _WITH_PUP), status == 1)
        uncounted = occasions.grid(~counted & (status != BLANK), 0)[occasions.watched].sum()
        return cls(
            missed,
            {_LOOKS: occasions.grid(looks, 0), _WITH_PUP: occasions.grid(with_pup, 0)},
            int(uncounted),
        )

    def rates(self) -> Sequence[Rate]:
        """The misclassification."""
        return [self.missed]

    def record(self) -> Columns:
        """The counts."""
        return self.counts

    def as_sightings(self, rows: Record) -> Mapping[str, ArrayLike]:
        """Empty where there was no look, since a count of 0 would say that the animal was not seen."""
        return {name: pd.arrays.IntegerArray(rows[name], rows[_LOOKS] == 0) for name in self.counts}

    def misread(self) -> str:
        """The status."""
        return "status"

    def looks(self) -> str | None:
        """The observations, if they are counted."""
        return _LOOKS if self.counts else None

    def confusion(self) -> None:
        """It errs only one way."""

    def on_one_look(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Of no pup, and of a pup."""
        alone = where(is_breeder(cells), self.missed(theta, cells), 1.0)
        return stack([alone, 1 - alone])

    def log_chance(self, chances: Array, rows: Record) -> Array:
        """Binomial, given the looks."""
        with_pup = rows[_WITH_PUP if self.counts else "status"][:, None]
        without = (rows[_LOOKS][:, None] if self.counts else 1) - with_pup
        orders = gammaln(with_pup + without + 1) - gammaln(with_pup + 1) - gammaln(without + 1)
        return xlog(without, chances[..., 0]) + xlog(with_pup, chances[..., 1]) + orders

    def written(self, chances: np.ndarray, looks: np.ndarray, rng: np.random.Generator) -> Columns:
        """One look that shows a pup makes a breeder."""
        with_pup = rng.binomial(looks, chances[:, 1])
        status = {"status": np.where(looks > 0, with_pup > 0, BLANK)}
        return status | {_LOOKS: looks, _WITH_PUP: with_pup} if self.counts else status

    def describe(self) -> Description:
        """What was taken for a look, and the checks of the looks."""
        sentence = "A breeder could be seen without her pup, but no non-breeder was seen with one."
        if not self.counts:
            return Description(
                {"looks in a season": "one"}, [f"{sentence} Each season counted as one look."]
            )
        binomial = (
            "Her looks with a pup were binomial, out of all her looks that season (Kendall et al. "
            "2003)."
        )
        lacking = (
            f"{self.uncounted} resightings have a status but no {_LOOKS} or {_WITH_PUP}, and "
            "count as one look each. If they stand for more, misclassification is too low: give "
            "their counts."
        )
        return Description(
            facts={"looks in a season": _LOOKS},
            methods=[sentence, binomial],
            doubts=[lacking] if self.uncounted else [],
            checks=_CHECKS,
            meanings=dict.fromkeys(self.counts, _MEANING),
        )


def _counted(sightings: pd.DataFrame) -> np.ndarray:
    return ((column(sightings, _LOOKS) > 0) & column(sightings, _WITH_PUP).notna()).to_numpy()


def counts_looks(sightings: pd.DataFrame) -> bool:
    """Whether any row has its looks, and those with a pup."""
    return bool(_counted(sightings).any())


def status_by_looks(
    sightings: pd.DataFrame, status: np.ndarray, probable: np.ndarray, faults: Faults
) -> np.ndarray:
    """Each row's `status`, by its counts if it has any.

    They settle a `probable`, and must agree with the others.
    """
    counted, with_pup = _counted(sightings), (column(sightings, _WITH_PUP) > 0).to_numpy()
    faults.flag(
        "Status against its counts",
        unnumbered(sightings, "sightings"),
        counted & (status != BLANK) & ~probable & (with_pup != (status == 1)),
        lambda row: (
            f"animal {row['animal']} in {row['season']} is a {row['status']}, with "
            f"{row[_WITH_PUP]:g} {_WITH_PUP} of {row[_LOOKS]:g}"
        ),
        "With misclassification, one look with a pup makes a breeder. Count any other proof in "
        f"{_WITH_PUP}, or leave the status empty, or drop that column, and let the counts decide.",
    )
    return np.where(counted, with_pup, status)


def _spread(histories: Histories) -> float:
    record = histories.record
    i, t = np.nonzero(record[_WITH_PUP] > 0)
    return statistics.pearson_ratio(np.zeros_like(t), record[_WITH_PUP][i, t], record[_LOOKS][i, t])


def _looks_at_mothers(histories: Histories) -> float:
    """The mean of the looks at those seen with a pup, less that at all who were seen again."""
    looks, mothers = (
        histories.record[_LOOKS],
        histories.resighted & (histories.record[_WITH_PUP] > 0),
    )
    return (
        looks[mothers].mean() - looks[histories.resighted & (looks > 0)].mean()
        if mothers.any()
        else np.nan
    )


_CHECKS = {
    "pups_seen": Statistic(
        "Variance of looks with a pup over binomial",
        "Some mothers are seen with their pups far more often than others, or looks are not "
        "independent. Then more are missed than the model finds. Count only one look a day.",
        _spread,
        add_terms(["(1 | animal)", "season"], "misclassification"),
    ),
    "looks": Statistic(
        "Further looks at mothers",
        "Mothers get more or fewer looks than others, which the model takes as given, so breeding "
        "may be biased. PuppingModel models the looks, and so does this model if the study has "
        "days_seen and field_days.",
        _looks_at_mothers,
        add_terms(["state"], "detection"),
    ),
}
