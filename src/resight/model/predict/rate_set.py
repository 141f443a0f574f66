"""A model's rates by name, with what a prediction must know of its study."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from resight.errors import unknown
from resight.formula.rates.rate import Rate
from resight.model.encounters.covariates import variable_values
from resight.model.encounters.occasions import Occasions

_ROUNDING_ERROR = 1e-14

# The values at which summaries hold some covariates in the place of their means, by rate and name.
type HeldCovariates = Mapping[tuple[str, str], float]


@dataclass(frozen=True, eq=False)
class RateSet(Mapping[str, Rate]):
    """The rates of a model, by name.

    Each of the `constraints` says which cells can occur. `occasions` is None if the model follows
    no animals.
    """

    by_name: Mapping[str, Rate]
    constraints: Sequence[Callable[[pd.DataFrame], np.ndarray]] = ()
    occasions: Occasions | None = None
    held: HeldCovariates = field(default_factory=dict)

    def named(self, name: str) -> Rate:
        """Return the rate that a user asks for, or refuse an unknown name."""
        if name not in self.by_name:
            raise unknown("rate", name, self.by_name)
        return self.by_name[name]

    def can_occur(self, cells: pd.DataFrame) -> np.ndarray:
        """Return which cells can occur, as far as the variables present tell."""
        can_occur = np.ones(len(cells), bool)
        if "age" in cells and "since_marking" in cells:
            marked_before_birth = cells["since_marking"] > cells["age"]
            can_occur &= ~marked_before_birth.to_numpy()
        for constraint in self.constraints:
            can_occur &= constraint(cells)
        return can_occur

    def covariate_mean(self, name: str, rate: Rate) -> float:
        """Return a covariate's mean. That of a centred one is exactly 0, and not rounding error."""
        values = self._covariate_values(name, rate)
        mean = float(values.mean())
        return 0.0 if abs(mean) < _ROUNDING_ERROR * values.abs().max() else mean

    def _covariate_values(self, name: str, rate: Rate) -> pd.Series:
        """Return a covariate's values: over the seasons, the animals, or where a rate applies."""
        occasions = self.occasions
        if occasions is None or rate.variables.base_of([name]) == {"season"}:
            cells = rate.variables.add_columns(rate.cells, [name])
            return cells.drop_duplicates("season")[name]
        if name in occasions.animals:
            return occasions.animals[name]
        for table in ("sightings", "visits"):
            if name in occasions.user_columns(table):
                return occasions.study[table][name]

        masks = {
            "interval": occasions.followed_to_next,
            "entry": occasions.opening,
            "season": occasions.searched,
        }
        animal, time = np.nonzero(masks[rate.timing])
        return pd.Series(np.asarray(variable_values(occasions, name, animal, time)))

    def __getitem__(self, name: str) -> Rate:
        return self.by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_name)

    def __len__(self) -> int:
        return len(self.by_name)
