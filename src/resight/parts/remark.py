"""What a family says for itself."""

from collections.abc import Collection
from dataclasses import dataclass

from resight.model.description import Description
from resight.model.protocols import Part


@dataclass(frozen=True)
class Remark(Part):
    """A part that changes no probability.

    It has something `said`, and may keep some `variables` in the cells.
    """

    said: Description
    variables: Collection[str] = ()

    def reads(self) -> Collection[str]:
        """Those that a prediction may then be asked by."""
        return self.variables

    def describe(self) -> Description:
        """What it says."""
        return self.said
