"""A part that changes no probability, through which a family speaks for itself."""

from collections.abc import Collection
from dataclasses import dataclass

from resight.model.descriptions.description import Description
from resight.model.protocols.part import Part


@dataclass(frozen=True)
class Remark(Part):
    """A `description` to add to a model's, and any `variables` to keep in its cells."""

    description: Description
    variables: Collection[str] = ()

    def variables_read(self) -> Collection[str]:
        """Return the variables that a prediction may then be asked by."""
        return self.variables

    def describe(self) -> Description:
        """Return the family's description."""
        return self.description
