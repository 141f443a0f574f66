"""The floors under the public objects, for the tests that look there."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

import resight as rs
from resight.api.model import by_name, spec_of
from resight.api.result import assessment_of
from resight.formula.rates.values import resolve_parameters
from resight.parts.observation.days_seen import DaysSeen
from resight.planning import scenarios


def likelihood_of(model):
    return spec_of(model).likelihood


def vector_of(model, parameters):
    likelihood = likelihood_of(model)
    return likelihood.layout.join(resolve_parameters(likelihood.rates, parameters))


def fit_at(model, parameters):
    """A fit whose every draw is these parameters."""
    posterior = likelihood_of(model).layout.dataset(np.tile(vector_of(model, parameters), (1, 4, 1)), "chain", "draw")
    calm = xr.Dataset(dict.fromkeys(["diverging", "maxdepth_reached"], (("chain", "draw"), np.zeros((1, 4), bool))))
    return rs.Fit(model, xr.DataTree.from_dict({"posterior": posterior, "sample_stats": calm}))


def estimates_of(result):
    """One vector of parameters, or draws as (chain, draw, element)."""
    return assessment_of(result).result.x


def prior_draws(model, count):
    layout = likelihood_of(model).layout
    return layout.split(layout.prior_draws(np.random.default_rng(0), count))


def scenario_of(model, truth, tagged, years, effort, dispersion, rng):
    return scenarios.build(spec_of(model), by_name(truth), scenarios.Design(tagged, years, effort), dispersion, rng)


@dataclass(frozen=True)
class _MistakenDaysSeen(DaysSeen):
    rate: str = ""
    factor: float = 1

    def log_probability(self, given, rows, time):
        return super().log_probability({**given, self.rate: given[self.rate] * self.factor}, rows, time)


def with_planted_error(family, parts, rate, factor):
    """The same family, whose likelihood takes a rate of DaysSeen for `factor` times what its simulator does."""

    def mistaken(build):
        return [
            _MistakenDaysSeen(**vars(part), rate=rate, factor=factor) if isinstance(part, DaysSeen) else part
            for part in parts(build)
        ]

    return replace(family, make_parts=mistaken)
