"""Missed pups: a mother seen without her pup passes for a non-breeder, but never the reverse."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.engine.expression import Array, stack, where, xlog
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo, only_where
from resight.model.build_context import BuildContext
from resight.model.descriptions.cures import add_terms
from resight.model.descriptions.description import Description, Meaning
from resight.model.descriptions.predictive_checks import Statistic
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import BLANK, Columns, Record
from resight.model.protocols.observations import Misreading
from resight.parts.observation.count_distributions import log_choose
from resight.parts.process.breeding import is_breeder
from resight.parts.resighting_checks import pearson_ratio
from resight.study.consistency import column
from resight.study.faults import Faults, unnumbered

_LOOKS = "observations"
_WITH_PUP = "breeder_observations"
_MEANING = Meaning(
    if_one_lacks_it="only one of them counts the looks within a season, for misclassification"
)
_INFO = RateInfo(
    title="Mother seen without her pup",
    noun="the chance that a look at a mother misses her pup",
    prominence=Prominence.SUPPORTING,
    if_confounded=(
        f"Repeated looks within a season, in {_LOOKS} and {_WITH_PUP}, tell misclassification by "
        "itself."
    ),
)


@dataclass(frozen=True)
class MissedPups(Misreading):
    """The chance that a mother's pup is `missed`, on each look at her.

    Attributes
    ----------
    counts : each (animals, seasons)
        The looks, and those that showed a pup; or nothing, if each season is one look.
    uncounted
        The number of resightings that have only a status, where others have counts.
    """

    missed: Rate
    counts: Columns
    uncounted: int

    @classmethod
    def make(cls, build: BuildContext, status: np.ndarray) -> MissedPups:
        """Make the part from each sighting's status. One that lacks the counts is one look."""
        occasions = build.occasions
        sightings = build.study.sightings
        missed = build.with_variables(occasions.user_columns("sightings")).rate(
            "misclassification",
            "1",
            "season",
            applies=only_where("state", "breeder"),
            start=0.3,
            info=_INFO,
        )
        is_counted = _has_counts(sightings)
        if not is_counted.any():
            return cls(missed, counts={}, uncounted=0)

        has_status = status != BLANK
        looks = np.where(is_counted, column(sightings, _LOOKS), has_status)
        with_pup = np.where(is_counted, column(sightings, _WITH_PUP), status == 1)
        counts = {_LOOKS: occasions.as_grid(looks, 0), _WITH_PUP: occasions.as_grid(with_pup, 0)}
        is_uncounted = occasions.as_grid(has_status & ~is_counted, 0)
        return cls(missed, counts, int(is_uncounted[occasions.searched].sum()))

    def rates(self) -> Sequence[Rate]:
        """Return the chance of missing a pup."""
        return [self.missed]

    def recorded_columns(self) -> Columns:
        """Return the counts of looks, if there are any."""
        return self.counts

    def as_sightings(self, rows: Record) -> Mapping[str, ArrayLike]:
        """Return the counts, empty where there was no look, since 0 would mean not seen."""
        return {name: pd.arrays.IntegerArray(rows[name], rows[_LOOKS] == 0) for name in self.counts}

    def misread_column(self) -> str:
        """Return the name of the status."""
        return "status"

    def looks_column(self) -> str | None:
        """Return the column that counts the looks, if they are counted."""
        return _LOOKS if self.counts else None

    def chances_on_one_look(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Return the chances of seeing no pup, and of seeing one."""
        without_pup = where(is_breeder(cells), self.missed(theta, cells), 1.0)
        return stack([without_pup, 1 - without_pup])

    def log_probability(self, chances: Array, rows: Record) -> Array:
        """Return the binomial log probability of the looks with a pup, in each state."""
        if self.counts:
            looks = rows[_LOOKS][:, None]
            with_pup = rows[_WITH_PUP][:, None]
        else:
            with_pup = rows["status"][:, None]
            looks = np.ones_like(with_pup)
        of_sequence = xlog(looks - with_pup, chances[..., 0]) + xlog(with_pup, chances[..., 1])
        return of_sequence + log_choose(looks, with_pup)

    def draw(self, chances: np.ndarray, looks: np.ndarray, rng: np.random.Generator) -> Columns:
        """Draw the looks with a pup. One such look makes a breeder."""
        with_pup = rng.binomial(looks, chances[:, 1])
        columns = {"status": np.where(looks > 0, with_pup > 0, BLANK)}
        if self.counts:
            columns |= {_LOOKS: looks, _WITH_PUP: with_pup}
        return columns

    def describe(self) -> Description:
        """Say what was taken for a look, and return the checks of the looks."""
        sentence = "A breeder could be seen without her pup, but no non-breeder was seen with one."
        if not self.counts:
            return Description(
                facts={"looks in a season": "one"},
                methods=[f"{sentence} Each season counted as one look."],
            )
        binomial = (
            "Her looks with a pup were binomial, out of all her looks that season (Kendall et al. "
            "2003)."
        )
        doubts = []
        if self.uncounted:
            doubts.append(
                f"{self.uncounted} resightings have a status but no {_LOOKS} or {_WITH_PUP}, and "
                "count as one look each. If they stand for more, misclassification is too low: "
                "give their counts."
            )
        return Description(
            facts={"looks in a season": _LOOKS},
            methods=[sentence, binomial],
            doubts=doubts,
            checks=_checks(),
            meanings=dict.fromkeys(self.counts, _MEANING),
        )


def counts_looks(sightings: pd.DataFrame) -> bool:
    """Return whether any sighting has its number of looks, and of those with a pup."""
    return bool(_has_counts(sightings).any())


def status_by_looks(
    sightings: pd.DataFrame, status: np.ndarray, is_probable: np.ndarray, faults: Faults
) -> np.ndarray:
    """Return each sighting's status, by its counts if it has any.

    The counts settle a probable breeder. Any other status that contradicts them is a fault.
    """
    is_counted = _has_counts(sightings)
    has_pup = (column(sightings, _WITH_PUP) > 0).to_numpy()
    is_certain = (status != BLANK) & ~is_probable

    def describe(row: pd.Series) -> str:
        return (
            f"animal {row['animal']} in {row['season']} is a {row['status']}, with "
            f"{row[_WITH_PUP]:g} {_WITH_PUP} of {row[_LOOKS]:g}"
        )

    faults.flag(
        "Status against its counts",
        unnumbered(sightings, "sightings"),
        is_counted & is_certain & (has_pup != (status == 1)),
        describe,
        "With misclassification, one look with a pup makes a breeder. Count any other proof in "
        f"{_WITH_PUP}, or leave the status empty, or drop that column, and let the counts decide.",
    )
    return np.where(is_counted, has_pup, status)


def _has_counts(sightings: pd.DataFrame) -> np.ndarray:
    has_looks = column(sightings, _LOOKS) > 0
    return (has_looks & column(sightings, _WITH_PUP).notna()).to_numpy()


def _checks() -> dict[str, Statistic]:
    return {
        "pups_seen": Statistic(
            label="Variance of looks with a pup over binomial",
            advice="Some mothers are seen with their pups far more often than others, or looks are "
            "not independent. Then more are missed than the model finds. Count only one look "
            "a day.",
            measure=_spread_of_pups_seen,
            cures=add_terms(["(1 | animal)", "season"], "misclassification"),
        ),
        "looks": Statistic(
            label="Further looks at mothers",
            advice="Mothers get more or fewer looks than others, which the model takes as given, so "
            "breeding may be biased. PuppingModel models the looks, and so does this model if "
            "the study has days_seen and field_days.",
            measure=_further_looks_at_mothers,
            cures=add_terms(["state"], "detection"),
        ),
    }


def _spread_of_pups_seen(histories: Histories) -> float:
    """Return the variance of the looks with a pup over binomial, among the known mothers."""
    record = histories.record
    is_mother = record[_WITH_PUP] > 0
    one_group = np.zeros(is_mother.sum(), int)
    return pearson_ratio(one_group, record[_WITH_PUP][is_mother], record[_LOOKS][is_mother])


def _further_looks_at_mothers(histories: Histories) -> float:
    """Return the mean number of looks at known mothers, less that at all who were seen again."""
    looks = histories.record[_LOOKS]
    is_mother = histories.resighted & (histories.record[_WITH_PUP] > 0)
    if not is_mother.any():
        return np.nan
    had_looks = histories.resighted & (looks > 0)
    return looks[is_mother].mean() - looks[had_looks].mean()
