"""The settings of the penguin model."""

from typing import Literal

from pydantic import Field

from resight.formula.rate_settings import RateSettings
from resight.model.model_settings import ModelSettings


class PenguinSettings(ModelSettings):
    """The settings that `PenguinModel` documents."""

    m_array: Literal["poisson", "multinomial", "none"] = "poisson"
    drop_last_seen: list[int] = []
    correct_dispersion: bool = False
    female_share: float = Field(default=1.0, gt=0, le=1)
    plus_group: int = Field(default=10, ge=3, le=100)
    first_breeding_age: int = Field(default=4, ge=1)
    least_mortality: float = Field(default=0.02, ge=0)
    count_sd: float = Field(default=0.2, gt=0)
    juvenile_sd: float = Field(default=0.2, gt=0)
    residual_sd: float = Field(default=1.0, gt=0)
    breeding_success_prior: str = "LogNormal(-0.7, 1)"
    survival: RateSettings = RateSettings()
    resighting: RateSettings = RateSettings()
    initial_number: RateSettings = RateSettings()
    initial_decay: RateSettings = RateSettings()
    tagged: RateSettings = RateSettings()
    dispersion: RateSettings = RateSettings()
