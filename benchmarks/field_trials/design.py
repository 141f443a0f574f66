"""What a trial is made of: a true world, and the model that an analyst would choose for it."""

from dataclasses import dataclass, field

import numpy as np

from .simulator import World

FIRST_SEASON = 2001
GROUPS = ("big", "middle", "small")


@dataclass
class Design:
    """One study. A family makes it, and each of its features then changes it.

    Attributes
    ----------
    model, settings
        The name of a bundled model or of a class of model, and the settings that the analyst gives it.
    survival_terms
        The terms of the analyst's formula for survival. With none, the model's own formula stands.
    states
        The names of the states, if any are recorded.
    effects
        For each variable that the findings may speak of, whether its effect is real. See `scoring.CLAIMS`.
    slices
        The rows of the report in which the study counts, besides its family's.
    """

    world: World
    model: str
    settings: dict[str, object] = field(default_factory=dict)
    survival_terms: list[str] = field(default_factory=list)
    states: tuple[str, ...] = ()
    effects: dict[str, bool] = field(default_factory=dict)
    slices: list[str] = field(default_factory=list)

    @property
    def seasons(self) -> np.ndarray:
        """The name of every season, surveyed or not."""
        return FIRST_SEASON + np.arange(len(self.world.times))

    @property
    def groups(self) -> tuple[str, ...]:
        """The name of every group."""
        return GROUPS[: len(self.world.group_shares)]

    @property
    def counts_animals(self) -> bool:
        """Whether unmarked animals are caught like marked ones, so that the animals can be counted."""
        return self.world.growth is not None


def shifted(chance: np.ndarray | float, effect: np.ndarray | float) -> np.ndarray:
    """Add an effect to a probability on the logit scale."""
    odds = chance / (1 - np.asarray(chance)) * np.exp(effect)
    return odds / (1 + odds)


def spread_over_visits(world: World, visits: int) -> None:
    """Give each season so many visits, with the same chance as before of being caught at all."""
    on_one_visit = 1 - (1 - world.detection) ** (1 / visits)
    world.detection = np.repeat(on_one_visit, visits, axis=1)
