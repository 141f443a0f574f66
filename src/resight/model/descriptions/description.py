"""The description of a part or of a whole model, and the quantities that follow from its rates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from resight.engine.expression import Array
from resight.formula.priors.distributions import Bounds
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import RateInfo
from resight.model.descriptions.figure_kinds import Figure
from resight.model.descriptions.predictive_checks import Discrepancy, Statistic


class Derived(NamedTuple):
    """A function of the parameters, with a value for each of the `levels` of a dimension `dim`.

    No summary lists one that has no `bounds`.
    """

    vector: Callable[[Theta], Array]
    bounds: Bounds | None
    dim: str = ""
    levels: Sequence[int | str | None] = (None,)
    info: RateInfo = RateInfo()


class SurvivalIs(NamedTuple):
    """The meaning of a model's survival, true or apparent: in a few words, and in a sentence."""

    kind: str
    sentence: str


APPARENT = SurvivalIs(
    "apparent", "Survival is apparent survival: an animal that leaves for good counts as dead."
)


class Meaning(NamedTuple):
    """The reason why two models of one study may differ in a column, and so cannot be ranked."""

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
        Sentences that a reader of the results should know.
    doubts
        Reasons to distrust any estimate, which are given as warnings.
    refusals
        Reasons why any estimate would be wrong, so that none is made. The model can still be built,
        so a saved fit of it opens, and gives them as warnings.
    checks, figures
        The posterior predictive checks and the figures, by the names that users see.
    meanings
        The meaning of each column of the record.
    data
        Whatever else the likelihood is a probability of. Fits can be ranked only if these are
        equal.
    settled
        Settings that were read off the data, and that a simulated study may be too small to show.
    assumed
        Rates that are estimable only by a default which the data cannot test. They count as
        confounded.
    tables
        The tables of the study that are used.
    """

    facts: Mapping[str, str] = field(default_factory=dict)
    methods: Sequence[str] = ()
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    refusals: Sequence[str] = ()
    checks: Mapping[str, Statistic | Discrepancy] = field(default_factory=dict)
    figures: Mapping[str, Figure] = field(default_factory=dict)
    meanings: Mapping[str, Meaning] = field(default_factory=dict)
    data: Mapping[str, ArrayLike] = field(default_factory=dict)
    settled: Mapping[str, object] = field(default_factory=dict)
    assumed: Sequence[Rate] = ()
    tables: Sequence[str] = ()

    @classmethod
    def combine(cls, descriptions: Iterable[Description]) -> Description:
        """Return one description that says all that some others say, in turn."""
        descriptions = list(descriptions)
        combined: dict[str, Any] = {}
        for attribute in fields(cls):
            values = [getattr(description, attribute.name) for description in descriptions]
            if attribute.default == ():
                combined[attribute.name] = _concatenate(values)
            else:
                combined[attribute.name] = _merge(values)
        return cls(**combined)


def _concatenate[V](sequences: Iterable[Sequence[V]]) -> list[V]:
    joined: list[V] = []
    for sequence in sequences:
        joined += sequence
    return joined


def _merge[V](mappings: Iterable[Mapping[str, V]]) -> dict[str, V]:
    """Merge mappings, and refuse a name that is given twice, which would lose a check or a figure."""
    merged: dict[str, V] = {}
    for mapping in mappings:
        repeated = merged.keys() & mapping.keys()
        if repeated:
            raise ValueError(f"Two parts both use the name '{min(repeated)}'.")
        merged |= mapping
    return merged
