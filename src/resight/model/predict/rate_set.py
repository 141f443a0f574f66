"""A model's rates, with what a prediction must know of its study."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from resight.errors import unknown
from resight.formula.rates.rate import Rate
from resight.model.encounters.occasions import Occasions

# by rate and covariate: where a summary holds it, if not at its mean
type Held = Mapping[tuple[str, str], float]


@dataclass(frozen=True, eq=False)
class Rates(Mapping[str, Rate]):
    """The rates by name.

    Each of `limits` says which cells can occur; `occasions` is None if there are no animals.
    """

    by_name: Mapping[str, Rate]
    limits: Sequence[Callable[[pd.DataFrame], np.ndarray]] = ()
    occasions: Occasions | None = None
    held: Held = field(default_factory=dict)

    def named(self, name: str) -> Rate:
        """The rate that a user asks for."""
        if name not in self.by_name:
            raise unknown("rate", name, self.by_name)
        return self.by_name[name]

    def possible(self, cells: pd.DataFrame) -> np.ndarray:
        """Which combinations of variables can occur, as far as those present tell."""
        possible = np.ones(len(cells), bool)
        if "age" in cells and "since_marking" in cells:
            possible &= ~(cells["since_marking"] > cells["age"]).to_numpy()
        for limit in self.limits:
            possible &= limit(cells)
        return possible

    def mean_of(self, name: str, rate: Rate) -> float:
        """A covariate's mean: over the seasons, the animals, or the occasions on which the rate
        applies.
        """
        occasions = self.occasions
        if occasions is None or rate.variables.roots([name]) == {"season"}:
            return float(
                rate.variables.add(rate.cells, [name]).drop_duplicates("season")[name].mean()
            )
        if name in occasions.animals:
            return float(occasions.animals[name].mean())
        for table in ("sightings", "visits"):
            if name in occasions.own_columns(table):
                return float(occasions.study[table][name].mean())
        applies = {
            "interval": occasions.going_on,
            "entry": occasions.opening,
            "season": occasions.watched,
        }[rate.timing]
        return float(np.nanmean(np.asarray(occasions.values(name, *np.nonzero(applies)))))

    def __getitem__(self, name: str) -> Rate:
        return self.by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_name)

    def __len__(self) -> int:
        return len(self.by_name)
