"""The settings that every model has, and those of every model that follows animals."""

from typing import ClassVar, Literal

from pydantic import Field

from resight.formula.rate_settings import AgeClasses
from resight.model.factor_settings import FactorSettings
from resight.settings import Settings

# The variables and rates that count elapsed time, unless a user lists them in `per_season`.
type RunsInTime = Literal["age", "since_marking", "trend", "tag_loss", "fidelity", "entry"]


class SamplerSettings(Settings):
    """The settings of NUTS."""

    draws: int = Field(default=2000, ge=1)
    tune: int = Field(default=500, ge=1)
    chains: int = Field(default=4, ge=1)
    min_depth: int = Field(default=0, ge=0, le=9)  # longer trajectories, for a long tail
    max_depth: int = Field(default=10, ge=1, le=20)
    target_accept: float = Field(default=0.9, gt=0, lt=1)

    # False leaves the ridge, the warp and the funnel out of the sampler's coordinates.
    reparameterize: bool = True

    # The seed is not saved with the model, since a saved fit has its own among its attributes.
    seed: int | None = Field(default=None, ge=0, lt=2**63, exclude=True)

    def changed(self, **changes: float | None) -> "SamplerSettings":
        """Return these settings with those of the changes that are not None."""
        given = {name: value for name, value in changes.items() if value is not None}
        return self.read(self.model_dump() | given)


class ModelSettings(Settings):
    """The settings that any model file may hold.

    With `independent_priors` each cell of a rate has a prior of its own, as in BUGS. By default the
    cells share a mean.
    """

    name: str = ""
    description: str = ""
    sampler: SamplerSettings = SamplerSettings()
    independent_priors: bool = False


class MarkovSettings(ModelSettings):
    """The settings that the file of any model of marked animals may hold.

    Attributes
    ----------
    state_variables
        The variables that the family's parts give to every formula.
    quadrature
        The number of nodes at which `(1 | animal)` is integrated out.
    per_season
        The variables and rates that take each season for one step, whatever the intervals.
    last_interval
        The years for which deaths were sought after the last season.
    """

    state_variables: ClassVar[tuple[str, ...]] = ("state",)

    age_classes: AgeClasses = None
    variables: dict[str, str] = {}
    assumed_entry_age: int | None = Field(default=None, ge=0)
    factors: dict[str, FactorSettings] = {}
    quadrature: int = Field(default=21, ge=3, le=201)
    per_season: list[RunsInTime] = []
    last_interval: float | None = Field(default=None, gt=0)
