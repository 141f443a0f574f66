"""A model's survival and breeding for every kind of female, at every age from birth."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.formula.design import Block
from resight.formula.effects import Effect, apart_from_season, split_effects
from resight.formula.predictor import Redrawn, Theta
from resight.formula.rates import COHORTS_BACK, Rate
from resight.formula.syntax import parse_expression, variables_of
from resight.hmm.expression import Array, concatenate, scatter, stack
from resight.tower.breeding import STATES
from resight.tower.markov import MarkovModel, quadrature
from resight.tower.model import Model
from resight.tower.query import typed

_LONG_LIFE = 50  # seasons
_LEAST_WEIGHT = 1e-6  # an animal effect rarer than this is in no real population

type Rates = Callable[..., tuple[Array, Array]]


class Life:
    """Vital rates as arrays (..., age, kind). The last age stands for all older ones too.

    A female's kind is her own effects, if a rate has (1 | animal); her state last season, if a rate remembers it;
    and her state. `shape` gives the number of each. `daughters` is the number of female pups that live to be
    tagged, for each breeder. A `plain` life follows only age and state, as the pup counts in a fit of format 1 did.
    """

    def __init__(
        self, model: Model, daughters: float, tag_loss: float | None, variables: Mapping[str, Any], plain: bool = False
    ) -> None:
        rates = model._rates
        self.breeding = next((name for name in ("breeding", "pupping") if name in rates), "")
        if not self.breeding or not isinstance(model, MarkovModel):
            raise InputError("Growth needs breeding: a BreedingModel of a study with status, or a PuppingModel.")
        if (self.breeding == "pupping") != (tag_loss is not None):
            raise InputError(
                "Give tag_loss for a pupping model, and for no other. Its mortality includes the loss of the last tag, which would pass for decline."
            )
        if not (0 < daughters <= 1 and 0 <= (tag_loss or 0) < 1):
            raise InputError(
                "female_share and survival_to_tagging must be above 0 and at most 1, and tag_loss from 0 to under 1."
            )
        self.model, self.daughters, self.tag_loss, self.variables = model, daughters, tag_loss, dict(variables)
        self.vital = [rates[name] for name in ("first_year_survival", "survival", self.breeding) if name in rates]
        self.roots = {root for rate in self.vital for root in rate.roots}
        self.plain, self.carried = plain, {"age", "state"}
        if not plain:
            self.carried.add("previous_state")
            if model._occasions.newborn.all():  # the time since marking is then the age
                self.carried.add("since_marking")
        self._check_variables()

        oldest = (
            rates["survival"].cells["age"].max()
            if self.roots & (self.carried - {"state", "previous_state"} | {"cohort"})
            else 1
        )
        self.ages = np.arange(max(int(np.nan_to_num(oldest, nan=1)), model._settings.first_breeding_age) + 1)
        self.oldest = int(self.ages[-1])  # older animals keep the rates of this age
        individual = [rate.name for rate in self.vital if rate.individual and not plain]
        nodes, weights = quadrature(individual, model._settings.quadrature)
        self.nodes, weights = nodes[weights > _LEAST_WEIGHT], weights[weights > _LEAST_WEIGHT]
        self.earlier = [*STATES, "none"] if "previous_state" in self.roots & self.carried else ["none"]
        self.shape = (len(weights), len(self.earlier), len(STATES))
        newborn = np.zeros(self.shape)
        newborn[:, -1, 0] = weights / weights.sum()
        self.newborn = newborn.ravel()  # the share of pups of each kind

    def _check_variables(self) -> None:
        variables = self.model._variables
        for name, value in self.variables.items():
            if np.ndim(value) > 0 or isinstance(value, set):
                raise InputError(f"Give one value for {name}.")
            if followed := variables.roots([name]) & self.carried:
                raise InputError(
                    f"Leave out {name}: each female's {listing(sorted(followed))} is followed through her life."
                )
        for rate in self.vital:
            sources = [v for v in rate.fixed_needs if not rate.variables.derivable(v, self.variables)]
            if open_ := rate.variables.roots(sources) - {*self.carried, *self.variables, "season", "cohort"}:
                raise InputError(
                    f"{rate.name} varies with {listing(sorted(open_))}. Give a value for each, as in sex='F'."
                )

    def cohort_by_cohort(self) -> "Life":
        """The same life, with older ages kept apart if each cohort is to have random effects of its own."""
        blocks = [block for rate in self.vital if rate.predictor for block, _ in rate.predictor.terms]
        longer = copy(self)
        if any("cohort" in self.model._variables.roots(variables_of(block.group)) for block in blocks):
            longer.ages = np.arange(max(self.oldest, _LONG_LIFE) + 1)
        return longer

    def kinds(self) -> pd.DataFrame:
        node, earlier, state = np.indices(self.shape).reshape(3, -1)
        return (
            self.nodes.iloc[node]
            .reset_index(drop=True)
            .assign(
                previous_state=pd.Categorical(np.array(self.earlier)[earlier], [*STATES, "none"]),
                state=pd.Categorical.from_codes(state, STATES),
            )
        )

    def older(self, bred: Array, rested: Array) -> Array:
        """Survivors by their kind next season, from those of each kind now that will breed, and that will not."""
        lead = bred.shape[:-1]
        moved = stack([rested, bred]).reshape(*lead, *self.shape, 2).sum(-3)  # own effects, state, next state
        if len(self.earlier) == 1:
            return moved.sum(-2).reshape(*lead, -1)
        return concatenate([moved, moved[..., :1, :] * 0.0], -2).reshape(*lead, -1)

    def advance(self, numbers: Array, survival: Array, breeding: Array) -> Array:
        """Next season's females, from this season's."""
        alive = numbers * survival
        bred = alive * breeding
        older = self.older(bred, alive - bred)
        pups = bred.sum(-1).sum(-1)[..., None, None] * (self.daughters * self.newborn[None])
        return concatenate([pups, older[..., :-2, :], older[..., -2:, :].sum(-2)[..., None, :]], -2)

    def schedule(self, season: int | None = None) -> "Schedule":
        """The rates of one season; or by default, of all in which every rate has an estimate."""
        season = self.variables.get("season") if season is None else season
        seasons = self.model._occasions.seasons[:-1].tolist() if season is None else [season]
        return Schedule(self, seasons, by_name=season is not None)

    def rates(self, season: int | None = None) -> Rates:
        """A function from parameters to survival and breeding, in a typical season or a given one."""
        return self.schedule(season).typical


class _Table:
    """One rate's cells, as (age, kind, season, cohort). The last two have one level unless the rate reads them."""

    def __init__(self, life: Life, rate: Rate, ages: np.ndarray, seasons: list[int], by_name: bool) -> None:
        self.rate, self.ages, variables = rate, ages, rate.variables
        given = {name: value for name, value in life.variables.items() if name != "season"}
        known = {*life.carried, *given, *rate.fixed_needs}
        if not life.plain:
            known = apart_from_season(rate, known) - ({"cohort"} - given.keys())
        needed, self.effects = split_effects(rate, known | {"season"} if by_name else known)
        slopes = variables_of(*(effect.block.term for effect in self.effects))
        needed += [name for name in slopes if variables.roots([name]) & {"season", "cohort"}]
        roots = (
            variables.roots([v for v in [*needed, *rate.fixed_needs] if not variables.derivable(v, given)])
            - given.keys()
        )
        _refuse_unplaced(life, self.effects)
        later = int(rate.name == "pupping")  # it alone goes by the age and season of the birth
        axes = {"season": typed(rate, "season", [one + later for one in seasons]) if "season" in roots else None}
        axes["cohort"] = _cohorts(rate) if "cohort" in roots else None
        kinds = life.kinds()
        self.shape = (len(ages), len(kinds), *(1 if levels is None else len(levels) for levels in axes.values()))
        age, kind, *places = np.indices(self.shape).reshape(4, -1)
        cells = (
            kinds.iloc[kind]
            .reset_index(drop=True)
            .assign(age=np.minimum(ages[age], life.oldest) + float(later), _typical_if_absent=True)
        )
        cells[COHORTS_BACK] = ages[age]
        if "since_marking" in life.carried:
            cells["since_marking"] = cells["age"]
        for (name, levels), place in zip(axes.items(), places, strict=True):
            cells = cells if levels is None else cells.assign(**{name: levels.take(place)})
        self.cells = cells.assign(**{name: typed(rate, name, value).take(0 * age) for name, value in given.items()})
        self.left_out: dict[str, Any] = {effect.parameter.name: None for effect in self.effects}
        # Any small values show which cells have an estimate, and which are exactly 0 or 1.
        probe = {p.name: np.zeros(len(p.labels)) + (p.start if p.role == "shape" else 0) for p in rate.parameters}
        self.probe = rate(probe | self.left_out, self.cells).reshape(self.shape)
        self.known = ~np.isnan(self.probe)

    def refuse_open_slopes(self) -> None:
        """A typical season has no random slopes, but a new one has, and they need their variables."""
        variables = self.rate.variables
        for effect in self.effects:
            open_ = [v for v in variables_of(effect.block.term) if not variables.derivable(v, self.cells.columns)]
            if open_:
                names = listing(sorted(variables.roots(open_) - {*self.cells}))
                raise InputError(f"{self.rate.name} varies by {effect.parameter.term}. Give a value for {names}.")

    def values(self, theta: Theta, redrawn: Mapping[str, Redrawn]) -> Array:
        """As (..., age, kind, season), averaged over cohorts, and 0 where there is no estimate."""
        found = self.rate({**theta, **self.left_out, **redrawn}, self.cells[self.known.ravel()])
        return scatter(self.known, found).sum(-1) / np.maximum(self.known.sum(-1), 1)


def _refuse_unplaced(life: Life, effects: list[Effect]) -> None:
    """A population spread over sites with their own effects does not grow as one at a typical site does."""
    for effect in effects:
        open_ = set().union(*effect.roots) - {*life.carried, *life.variables, "season", "cohort"}
        if open_ and not life.plain:
            raise InputError(f"The rates vary by {effect.parameter.term}. Give a value for {listing(sorted(open_))}.")


def _cohorts(rate: Rate) -> Any:
    cohorts = rate.cells["cohort"].drop_duplicates().sort_values()
    return (cohorts[cohorts != "unknown"] if len(cohorts) > 1 else cohorts).array


class Schedule:
    """Survival and breeding in the same `seasons`: those of the study in which each has every estimate that is needed."""

    def __init__(self, life: Life, seasons: list[int], by_name: bool) -> None:
        self.life = life
        ages = {rate.name: life.ages for rate in life.vital}
        if "first_year_survival" in ages:
            ages |= {"first_year_survival": life.ages[:1], "survival": life.ages[1:]}
        self.tables = [_Table(life, rate, ages[rate.name], seasons, by_name) for rate in life.vital]
        self.possible = self._possible()
        usable = np.ones(len(seasons), bool)
        for table in self.tables:
            lacking = self.possible[table.ages, :, None] & ~table.known.any(-1)
            for age, kind in zip(*np.nonzero(lacking.all(-1)), strict=True):
                female = life.kinds().iloc[kind]
                after = f" whose previous_state is {female['previous_state']}" if len(life.earlier) > 1 else ""
                raise InputError(
                    f"The study has no estimate of {table.rate.name} at age {table.ages[age]:g}, for a "
                    f"{female['state']}{after}, and growth needs every age from 0."
                )
            usable &= ~lacking.any((0, 1))
        if not usable.any():
            raise InputError(
                "No season has an estimate of survival and of breeding at every age. Add season to the other "
                "terms, or use (1 | season), where it is now crossed with them."
            )
        self.usable, self.seasons = np.flatnonzero(usable), np.array(seasons)[usable]

    def _possible(self) -> np.ndarray:
        """Which (age, kind) a pup can grow into."""
        life, probe = self.life, self.tables[-1].probe
        breeds, rests = (np.any(test, axis=(2, 3)) * 1.0 for test in (probe > 0, probe < 1))
        possible = np.zeros(breeds.shape, bool)
        possible[0] = life.newborn > 0
        for age in [*life.ages, *[life.ages[-1]] * 3]:  # the oldest age feeds itself
            possible[min(age + 1, life.ages[-1])] |= (
                life.older(possible[age] * breeds[age], possible[age] * rests[age]) > 0
            )
        return possible

    def _paired(
        self, theta: Theta, redrawn: Mapping[str, Redrawn], over_seasons: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        found = [table.values(theta, redrawn) for table in self.tables]
        *by_age, breeding = (values[..., 0] if values.shape[-1] == 1 else over_seasons(values) for values in found)
        survival = concatenate(by_age, -2)
        return np.minimum(survival / (1 - self.life.tag_loss), 1) if self.life.tag_loss else survival, breeding

    def typical(self, theta: Theta) -> tuple[Array, Array]:
        """With random effects at zero, and averaged over the seasons."""
        return self._paired(theta, {}, lambda values: values[..., self.usable].sum(-1) / len(self.usable))

    def future(self, theta: Theta, years: int, rng: np.random.Generator) -> Callable[[int], tuple[Array, Array]]:
        """The rates in each coming year, for draws of `theta`. Each year takes its fixed effects from one of the
        study's seasons, and has new random effects. A new cohort keeps its own as it ages."""
        for table in self.tables:
            table.refuse_open_slopes()
        effects = [effect for table in self.tables for effect in table.effects]
        ages, draws = self.life.ages, len(next(iter(theta.values())))
        by_cohort = {
            effect.parameter.name: [effect.redraw(theta, rng, "cohort") for _ in range(years + len(ages))]
            for effect in effects
            if effect.goes_by("cohort") and not effect.goes_by("season")
        }

        def rates(year: int) -> tuple[Array, Array]:
            redrawn = {}
            for table in self.tables:
                for effect in table.effects:
                    name = effect.parameter.name
                    if name in by_cohort:
                        redrawn[name] = _by_age(
                            [by_cohort[name][year + ages[-1] - age] for age in table.ages], table.ages
                        )
                    elif effect.goes_by("season") and effect.goes_by("cohort"):
                        redrawn[name] = _by_age(
                            [effect.redraw(theta, rng, "season", "cohort") for _ in table.ages], table.ages
                        )
                    elif effect.goes_by("season"):
                        redrawn[name] = effect.redraw(theta, rng, "season")
            pick = rng.choice(self.usable, draws)
            return self._paired(theta, redrawn, lambda values: values[np.arange(draws), ..., pick])

        return rates


def _by_age(each: list[Redrawn], ages: np.ndarray) -> Redrawn:
    """One set of effects for each age, as a single effect whose cohorts are counted back from the present."""
    block = each[0].block
    keys = [(*key, f"{age:g}") for age in ages for key in block.keys]
    crossed = Block(
        block.term, (*block.group, parse_expression(COHORTS_BACK)), columns={key: k for k, key in enumerate(keys)}
    )
    return Redrawn(crossed, np.concatenate([one.values for one in each], -1))
