"""What a part says of itself, as plain values.

Checks and reports read these, and never ask which part spoke.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from resight.engine.expression import Array
from resight.formula.predictor import Theta
from resight.formula.rates.rate import Rate, RateInfo
from resight.model.cures import Cure, IfAlso
from resight.model.encounters.histories import Histories
from resight.model.layout import Numbers


class Statistic(NamedTuple):
    """A check that sets a measure of the data against the same measure of replicates.

    `measure` gives one number; or a table of counts, whose rows are compared by their shares.
    """

    label: str
    advice: str  # what a failure usually means
    measure: Callable[[Histories], float | np.ndarray]
    cures: Sequence[Cure] = ()
    if_also: IfAlso | None = None


class Misfits(NamedTuple):
    """How badly the data fit some parameters, and how badly a replicate from those does."""

    real: float
    replicate: float


class Discrepancy(NamedTuple):
    """A check that depends on the parameters too.

    `measure` takes one draw of them and its replicated record.
    """

    label: str
    advice: str
    measure: Callable[[Numbers, Any, np.random.Generator], Misfits]
    cures: Sequence[Cure] = ()


class Derived(NamedTuple):
    """A function of the parameters, with a value for each of `levels`.

    Without `bounds`, no summary lists it.
    """

    vector: Callable[[Theta], Array]
    bounds: tuple[float, float] | None
    dim: str = ""
    levels: Sequence[int | str | None] = (None,)
    info: RateInfo = RateInfo()


class Series(NamedTuple):
    """A figure of a derived quantity by season, through the values observed."""

    derived: str
    label: str
    observed: np.ndarray


class AgeProfile(NamedTuple):
    """A figure of a derived quantity by age.

    `ratios` gives plain estimates from the data: ages, and their values.
    """

    derived: str
    label: str
    age_label: str
    ratios: Callable[[], tuple[np.ndarray, np.ndarray]]


class Frequencies(NamedTuple):
    """A figure of how often a column of the record holds each count, in the data and in replicates."""

    column: str
    label: str


class Returns(NamedTuple):
    """A figure of an m-array's `counts`, (release, occasion), beside those `expected`.

    `kept` marks the rows fitted.
    """

    seasons: np.ndarray
    counts: np.ndarray
    kept: np.ndarray
    expected: Callable[[Theta], Array]


class DeathsBySeason(NamedTuple):
    """A figure of the deaths reported after each season, by any `causes`, in the data and in
    replicates.
    """

    causes: Sequence[str]


class SurvivalCurve(NamedTuple):
    """The share of one group that is alive in each season: as `observed`, and as the model has it,
    if it can.
    """

    observed: np.ndarray
    expected: Callable[[Theta], Array] | None


class KaplanMeier(NamedTuple):
    """A figure of the `curves` of known fates, by the name of each group."""

    seasons: np.ndarray
    curves: Mapping[str, SurvivalCurve]


type Figure = Series | AgeProfile | Frequencies | Returns | DeathsBySeason | KaplanMeier


class SurvivalIs(NamedTuple):
    """Whether a model's survival is true or apparent: in a word or a few, and in a `sentence` for
    its reader.
    """

    kind: str
    sentence: str


APPARENT = SurvivalIs(
    "apparent", "Survival is apparent survival: an animal that leaves for good counts as dead."
)


class Meaning(NamedTuple):
    """Why two models of one study may differ in a column of the record, so that they cannot be
    ranked.
    """

    term: str = ""  # what the column's values depend on the definition of
    definition: str = ""
    if_one_lacks_it: str = ""


@dataclass(frozen=True)
class Description:
    """Everything that is said of a part, or of a whole model.

    Attributes
    ----------
    facts
        Structural settings, for the printed model.
    methods
        Sentences for a report's methods.
    notes
        What a reader of the results should know.
    doubts
        Reasons to distrust any estimate, which are given as warnings.
    refusals
        Reasons why any estimate would be wrong, so that none is made. A saved fit gives them as
        warnings.
    assumed
        Rates that are estimable only by a default which the data cannot test. They count as
        confounded.
    checks, figures
        By name, as `check` lists them and `plot` takes them.
    meanings
        By column of the record.
    data
        What else the likelihood is a probability of. Fits can be ranked only if these are equal.
    settled
        Settings that were read off the data, and that a simulated study may be too small to show
        again.
    tables
        The tables of the study that it uses.
    """

    facts: Mapping[str, str] = field(default_factory=dict)
    methods: Sequence[str] = ()
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    checks: Mapping[str, Statistic | Discrepancy] = field(default_factory=dict)
    figures: Mapping[str, Figure] = field(default_factory=dict)
    meanings: Mapping[str, Meaning] = field(default_factory=dict)
    data: Mapping[str, ArrayLike] = field(default_factory=dict)
    settled: Mapping[str, object] = field(default_factory=dict)
    refusals: Sequence[str] = ()
    assumed: Sequence[Rate] = ()
    tables: Sequence[str] = ()

    @classmethod
    def of_all(cls, abouts: Iterable[Description]) -> Description:
        """What these say, in turn."""
        each = list(abouts)
        return cls(
            facts=_merged(one.facts for one in each),
            methods=[sentence for one in each for sentence in one.methods],
            notes=[note for one in each for note in one.notes],
            doubts=[doubt for one in each for doubt in one.doubts],
            checks=_merged(one.checks for one in each),
            figures=_merged(one.figures for one in each),
            meanings=_merged(one.meanings for one in each),
            data=_merged(one.data for one in each),
            settled=_merged(one.settled for one in each),
            refusals=[refusal for one in each for refusal in one.refusals],
            assumed=[rate for one in each for rate in one.assumed],
            tables=[table for one in each for table in one.tables],
        )


def _merged[V](mappings: Iterable[Mapping[str, V]]) -> dict[str, V]:
    """A name that is given twice would silently lose a check or a figure."""
    merged: dict[str, V] = {}
    for mapping in mappings:
        if twice := merged.keys() & mapping.keys():
            raise ValueError(f"Two parts both use the name '{min(twice)}'.")
        merged |= mapping
    return merged
