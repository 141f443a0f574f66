"""From survival and breeding to a population of females, by age and state, counted in the breeding season."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from resight.errors import InputError, listing
from resight.families.breeding import STATES
from resight.families.model import Model
from resight.families.query import Query
from resight.formula.predictor import Theta
from resight.hmm.expression import Array, concatenate, scatter, stack

_AVERAGED = ("season", "cohort")


class Life:
    """A model's vital rates, as arrays (..., age, state). The last age stands for all older ones too.

    `daughters` is the number of female pups that live to be tagged, for each breeder.
    """

    def __init__(self, model: Model, daughters: float, tag_loss: float | None, variables: Mapping[str, Any]) -> None:
        self.model, self.daughters, self.variables, rates = model, daughters, dict(variables), model._rates
        self.breeding = next((name for name in ("breeding", "pupping") if name in rates), "")
        if not self.breeding:
            raise InputError("Growth needs breeding: a BreedingModel of a study with status, or a PuppingModel.")
        if (self.breeding == "pupping") != (tag_loss is not None):
            raise InputError(
                "Give tag_loss for a pupping model, and for no other. Its mortality includes the loss of the last tag, which would pass for decline."
            )
        if not (0 < daughters <= 1 and 0 <= (tag_loss or 0) < 1):
            raise InputError(
                "female_share and survival_to_tagging must be above 0 and at most 1, and tag_loss from 0 to under 1."
            )
        self.kept = 1 - (tag_loss or 0)
        ages: Any = rates["survival"].cells["age"].dropna() if "age" in rates["survival"].cells else []
        by_age = any("age" in rates[name].roots for name in ("survival", self.breeding))
        self.ages = np.arange(
            max(int(ages.max()) if by_age and len(ages) else 1, model._settings.first_breeding_age) + 1
        )
        self.cautions = ["Survival is apparent: leaving for good looks like death, so growth may be too low."]
        if self.breeding == "pupping":
            self.cautions.append(
                f"Survival was raised for a yearly tag loss of {tag_loss}, which was given and not estimated."
            )
        elif "tag_loss" not in rates:
            self.cautions.append("The study counts no tags, so any tag loss passes for death and for decline.")
        if "age" not in rates["survival"].roots:
            self.cautions.append(
                "Survival does not vary with age here, so pups survive like non-breeders. That is usually far too high."
            )
        self.cautions.append(f"Animals older than {self.ages[-1]} keep the rates of that age.")

    def _rate(self, name: str, ages: np.ndarray, given: Mapping[str, Any], new_season: bool = False) -> Any:
        """A function from parameters to one rate, as (..., age, state), 0 in a cell that cannot occur."""
        query = Query(
            self.model, name, {"age": ages, "state": STATES, **self.variables, **given}, new_season, _AVERAGED
        )
        query.cells = query.cells.assign(_typical_if_absent=True)
        if open_ := [v for v in query.coords if v not in {"age", "state", *self.variables, *_AVERAGED}]:
            raise InputError(f"{name} varies with {listing(open_)}. Give a value for each, as in sex='F'.")
        if open_ := [v for v in self.variables if v not in query.scalars]:
            raise InputError(f"Give one value for {listing(open_)}.")
        known = ~np.isnan(
            query.values({p.name: np.ones(len(p.labels)) for r in self.model._rates.values() for p in r.parameters})
        )
        lost = query.cells[~known]
        lost = lost[(lost["state"] != "breeder") | (lost["age"] > (name == "pupping"))]  # no pup is a breeder
        if len(lost):
            raise InputError(
                f"The study has no estimate of {name} at age {lost['age'].iloc[0]:g}, and growth needs every age from 0."
            )
        cells: Any = query.possible.copy()
        cells[cells] = known
        cells = cells.reshape(len(ages), 2, -1)

        def values(theta: Theta, rng: np.random.Generator | None = None, pick: np.ndarray | None = None) -> Array:
            spread = scatter(cells, query.values(theta, rng, np.flatnonzero(known)))
            if pick is not None and "season" in query.coords:
                return spread[np.arange(len(pick)), ..., (pick * cells.shape[-1]).astype(int)]
            return spread.sum(-1) / np.maximum(cells.sum(-1), 1)

        return values

    def rates(self, season: int | None = None, new_season: bool = False) -> Any:
        """A function from parameters to survival and breeding, in a typical season, a given one, or a new one."""
        given, later = {} if season is None else {"season": season}, self.breeding == "pupping"
        parts = [("survival", self.ages), (self.breeding, self.ages + later)]
        if "first_year_survival" in self.model._rates:
            parts[:1] = [("first_year_survival", self.ages[:1]), ("survival", self.ages[1:])]
        functions = [self._rate(name, ages, given, new_season) for name, ages in parts]

        def values(theta: Theta, rng: np.random.Generator | None = None) -> tuple[Array, Array]:
            # Where seasons are fixed effects, a new season is one of the study's, the same for both rates.
            pick = rng.random(len(next(iter(theta.values())))) if rng else None
            *by_age, breeding = (function(theta, rng, pick) for function in functions)
            survival = concatenate(by_age, -2)
            return survival if self.kept == 1 else np.minimum(survival / self.kept, 1), breeding

        return values

    def advance(self, numbers: Array, survival: Array, breeding: Array) -> Array:
        """Next season's females, from this season's."""
        alive = numbers * survival
        bred = (alive * breeding).sum(-1)
        older = stack([alive.sum(-1) - bred, bred])
        daughters = bred.sum(-1)[..., None, None] * np.array([[self.daughters, 0]])
        return concatenate([daughters, older[..., :-2, :], older[..., -2:, :].sum(-2)[..., None, :]], -2)

    def equilibrium(self, survival: np.ndarray, breeding: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each draw, the growth rate, the stable structure, and reproductive values that weight it to 1."""
        size = 2 * len(self.ages)
        unit = np.eye(size).reshape(size, -1, 2)
        matrix = self.advance(unit, survival[:, None], breeding[:, None]).reshape(-1, size, size)
        power = matrix + np.eye(size)  # the same eigenvectors, and no cycles
        for _ in range(16):
            power = power @ power
            power /= power.max((1, 2), keepdims=True)
        stable, value = power.sum(1) / power.sum((1, 2))[:, None], power.sum(2)
        value /= (value * stable).sum(1, keepdims=True)
        return np.einsum("di,dij->d", stable, matrix), stable.reshape(survival.shape), value.reshape(survival.shape)


def growth(result: Any, daughters: float, tag_loss: float | None, variables: Mapping[str, Any]) -> xr.Dataset:
    life, lead = Life(result.model, daughters, tag_loss, variables), result._x.shape[:-1]
    survival, breeding = life.rates()(result.model._split(result._x.reshape(-1, result._x.shape[-1])))
    batches = np.array_split(np.arange(len(survival)), 1 + len(survival) // 500)
    rate, stable, value = map(
        np.concatenate, zip(*(life.equilibrium(survival[k], breeding[k]) for k in batches), strict=True)
    )
    following = value[:, np.minimum(life.ages + 1, life.ages[-1])]
    gain = following[..., 1] + daughters * value[:, :1, 0] - following[..., 0]  # from breeding, over not
    found = {
        "growth_rate": rate,
        "females_per_pup": stable[:, 1:].sum((1, 2)) / stable[..., 1].sum(1),
        "stable_structure": stable,
        "survival_elasticity": value * stable,
        "breeding_elasticity": stable * survival * breeding * gain[..., None] / rate[:, None, None],
    }
    dims = ("chain", "draw")[: len(lead)]
    coords = {dim: np.arange(size) for dim, size in zip(dims, lead, strict=True)} | {"age": life.ages, "state": STATES}
    arrays = {
        name: ((*dims, *("age", "state")[: v.ndim - 1]), v.reshape(lead + v.shape[1:])) for name, v in found.items()
    }
    return xr.Dataset(arrays, coords, _attributes(life))


def _attributes(life: Life, *more: str) -> dict[str, str]:
    return {
        "cautions": " ".join([*life.cautions, *more]),
        "data": "simulated" if life.model.study.simulated else "as given",
    }


def project(
    life: Life,
    x: np.ndarray,
    draws: int,
    years: int,
    females: float,
    bycatch: Any,
    from_age: int,
    decline: float,
    rng: np.random.Generator,
) -> xr.Dataset:
    deaths = np.atleast_1d(np.array(bycatch, float))
    if not (
        1 <= years <= 500
        and females > 0
        and (deaths >= 0).all()
        and 0 <= decline < 1
        and 0 <= from_age <= life.ages[-1]
    ):
        raise InputError(
            f"Give years from 1 to 500, females above 0, bycatch from 0, decline from 0 to under 1, and from_age up to {life.ages[-1]}."
        )
    theta, exposed = life.model._split(x[np.arange(draws) % len(x)]), (life.ages >= from_age)[:, None]
    stable, new_season = life.equilibrium(*life.rates()(theta))[1], life.rates(new_season=True)
    numbers = np.tile(stable * females / stable[:, 1:].sum((1, 2), keepdims=True), (len(deaths), 1, 1, 1))
    totals = [numbers[..., 1:, :].sum((-2, -1))]
    for _ in range(years):
        at_risk = (numbers * exposed).sum((-2, -1))
        taken = np.minimum(deaths[:, None] / np.maximum(at_risk, 1e-12), 1)
        numbers = life.advance(numbers * (1 - taken[..., None, None] * exposed), *new_season(theta, rng))
        totals.append(numbers[..., 1:, :].sum((-2, -1)))
    chance = (totals[-1] < females * (1 - decline)).mean(1)
    cautions = ["Bycatch is in addition to any during the study. There is no density dependence."]
    if not any("season" in life.model._rates[name].roots for name in ("survival", life.breeding)):
        cautions.append(
            "The model has no year effects, so the projection has no year-to-year variation, and is too certain."
        )
    if len(x) == 1:
        cautions.append("It uses the estimates alone, without their uncertainty.")
    arrays = {
        "females": (("bycatch", "draw", "year"), np.stack(totals, -1)),
        "chance_of_decline": ("bycatch", chance),
        "chance_of_decline_mcse": ("bycatch", np.sqrt(chance * (1 - chance) / draws)),
    }
    return xr.Dataset(arrays, {"bycatch": deaths, "year": np.arange(years + 1)}, _attributes(life, *cautions))
