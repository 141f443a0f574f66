"""What a family says for itself."""

from collections.abc import Collection
from dataclasses import dataclass

from resight.likelihood.about import About
from resight.likelihood.protocols import Part


@dataclass(frozen=True)
class Remark(Part):
    """A part that changes no probability. It has something `said`, and may keep some `variables` in the cells."""

    said: About
    variables: Collection[str] = ()

    def reads(self) -> Collection[str]:
        """Those that a prediction may then be asked by."""
        return self.variables

    def about(self) -> About:
        """What it says."""
        return self.said
