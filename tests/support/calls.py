"""An observation that resight does not have: how many calls are heard from an animal, if it is seen."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

import resight as rs
from resight.engine.expression import xlog
from resight.families.family import MarkovFamily
from resight.families.multistate_model import MultistateSettings, multistate_parts
from resight.formula.links.log import LOG
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate
from resight.model.descriptions.description import Description
from resight.model.descriptions.predictive_checks import Statistic
from resight.model.protocols.observations import Observation


@dataclass(frozen=True)
class Calls(Observation):
    mean: Rate
    heard: np.ndarray  # (animals, seasons)

    def rates(self):
        return [self.mean]

    def recorded_columns(self):
        return {"calls": self.heard}

    def as_sightings(self, rows):
        return {"calls": rows["calls"]}

    def quantities(self, theta, cells):
        return {"mean": self.mean(theta, cells)}

    def log_probability(self, given, rows, time):
        return xlog(rows["calls"], given["mean"]) - given["mean"] * rows["seen"] - gammaln(rows["calls"] + 1)

    def draw(self, given, drawn, time, rng):
        return {"calls": rng.poisson(given["mean"]) * drawn["seen"]}

    def describe(self):
        spread = Statistic(
            "Variance of calls", "Add covariates to calling.", lambda h: h.record["calls"][h.resighted].var()
        )
        return Description(
            methods=["The calls heard from an animal that was seen were Poisson."], checks={"calls": spread}
        )


class CallSettings(MultistateSettings):
    calling: RateSettings | None = None


def with_calls(build):
    mean = build.rate("calling", "0 + state", "season", link=LOG, start=2)
    return [*multistate_parts(build), Calls(mean, build.occasions.as_grid(build.study.sightings["calls"], 0))]


class CallModel(rs.MultistateModel):
    _family = MarkovFamily("calls", CallSettings, with_calls)
