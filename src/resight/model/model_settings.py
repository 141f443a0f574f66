"""The settings that every model has, and those of every model that follows animals."""

from typing import ClassVar, Literal

from pydantic import Field

from resight.formula.rate_settings import AgeClasses
from resight.model.factor_settings import FactorSettings
from resight.settings import Settings

# What a model makes of each animal's first capture: it takes all of it as given; or only its
# season; or nothing.
type FirstCapture = Literal["given", "season_given", "modelled"]
type RunsInTime = Literal["age", "since_marking", "trend", "tag_loss", "fidelity", "entry"]


class SamplerSettings(Settings):
    """How NUTS runs."""

    draws: int = Field(default=2000, ge=1)
    tune: int = Field(default=500, ge=1)
    chains: int = Field(default=4, ge=1)
    # longer trajectories, for a posterior with a long tail
    min_depth: int = Field(default=0, ge=0, le=9)
    max_depth: int = Field(default=10, ge=1, le=20)
    target_accept: float = Field(default=0.9, gt=0, lt=1)
    # False leaves the ridge, the warp and the funnel out of the sampler's coordinates
    reparameterize: bool = True
    # a saved fit has its own among its attributes
    seed: int | None = Field(default=None, ge=0, lt=2**63, exclude=True)

    def changed(self, **changes: float | None) -> "SamplerSettings":
        """These settings, with the changes that are not None."""
        return self.read(
            self.model_dump()
            | {name: value for name, value in changes.items() if value is not None}
        )


class ModelSettings(Settings):
    """What any model file may hold."""

    name: str = ""
    description: str = ""
    sampler: SamplerSettings = SamplerSettings()
    # for each cell of a rate, as in BUGS, where by default the cells share a mean
    independent_priors: bool = False
    # 1 gives a fit of that format the parameters and priors that it was made with
    conventions: Literal[1, 2] = 2


class MarkovSettings(ModelSettings):
    """What the file of a model that is made of parts may hold."""

    # those that the family's parts give to every formula
    state_variables: ClassVar[tuple[str, ...]] = ("state",)

    age_classes: AgeClasses = None
    variables: dict[str, str] = {}
    assumed_entry_age: int | None = Field(default=None, ge=0)
    factors: dict[str, FactorSettings] = {}
    quadrature: int = Field(default=21, ge=3, le=201)
    per_season: list[RunsInTime] = []  # what takes each season for one step, whatever the intervals
    # the years for which deaths were sought after the last
    last_interval: float | None = Field(default=None, gt=0)

    @property
    def first_capture(self) -> FirstCapture:
        """Only a model of abundance explains any of it."""
        return "given"
