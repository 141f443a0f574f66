"""What a family describes, turned into a hidden Markov model for the engine.

A family names its state factors, how each changes over an interval, and what is observed. Death is added
here, as the last state. Arrays over states that exclude it are said to be over the living.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import special

from resight.data.study import Study
from resight.errors import InputError, listing
from resight.formula.predictor import Theta
from resight.formula.rates import Rate, Timing
from resight.formula.settings import AgeClasses, RateSettings
from resight.formula.variables import Variables
from resight.hmm import paths
from resight.hmm.expression import Array, Expr, at_least, concatenate, exp, log, scatter, where
from resight.hmm.pooling import ImpossibleSequences, distinct, log_likelihoods
from resight.hmm.program import Program
from resight.tower import simulation
from resight.tower.model import Model, ModelSettings
from resight.tower.occasions import RETAGGED, Contexts, Occasions

MOST_STATES = 400
MOST_CELLS = 200_000_000  # contexts × states × states

type Record = dict[str, np.ndarray]  # observations by name, each (animals, seasons)


class MarkovSettings(ModelSettings):
    age_classes: AgeClasses = None
    variables: dict[str, str] = {}
    assumed_entry_age: int | None = Field(default=None, ge=0)
    quadrature: int = Field(default=21, ge=3, le=201)


class Factor(NamedTuple):
    """One part of the state."""

    levels: Sequence[Any]
    at_entry: np.ndarray  # each animal's level, or −1 where the rate `initial` must give it
    initial: str = ""


class Matrices(NamedTuple):
    transitions: Array  # (contexts + kinds of entry, states, states)
    observation: dict[str, Array]  # each (contexts, living states)


class MarkovModel(Model):
    """A family sets `_factors`, `_record` and `_reveals` in `_describe`, and supplies the methods below it."""

    _unit = "animal"
    _outcome_name = "seasons_resighted"
    _state_variables: tuple[str, ...] = ("state",)
    _always: tuple[str, ...] = ()  # base variables that the family itself reads

    _factors: dict[str, Factor]
    _record: Record  # holds `seen`, and counts that are 0 where the animal is not seen
    _reveals: dict[str, tuple[str, np.ndarray]]  # a recorded column: its factor, and its code at each level
    _releases: Sequence[np.ndarray] = ()  # for each level of the tags, where a retagging may release an animal with it

    def _describe(self) -> list[Rate]:
        raise NotImplementedError

    def _annotate(self, cells: pd.DataFrame, leaving: bool) -> pd.DataFrame:
        """Add the variables that follow from state and context, in a season or on `leaving` it."""
        return cells

    def _steps(self, theta: Theta | None, cells: pd.DataFrame) -> dict[str, Array]:
        """For a survivor from each cell, the chance of each level of each factor next season."""
        raise NotImplementedError

    def _observation(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """The quantities that `_log_observation` and `_observe` need, in each cell."""
        raise NotImplementedError

    def _log_observation(self, given: Mapping[str, Array], record: Record, time: np.ndarray) -> Array:
        raise NotImplementedError

    def _observe(self, given: Mapping[str, np.ndarray], time: int, rng: np.random.Generator) -> Record:
        """Draw `seen` and the counts."""
        raise NotImplementedError

    def _columns(self, record: Record) -> dict[str, Any]:
        """The columns of `sightings` for some flat records."""
        raise NotImplementedError

    def _new(self, name: str, default: str, timing: Timing, kind: type[Rate] = Rate, **more: Any) -> Any:
        """A rate, with the settings of that name."""
        variables = more.pop("variables", self._variables)
        if "target" in more:
            variables = replace(variables, base=variables.base | {more["target"]})
        return kind(name, getattr(self._settings, name, None) or RateSettings(), default, variables, timing, **more)

    def _declare(self) -> list[Rate]:
        settings = self._settings
        self._occasions = Occasions(self.study, settings.assumed_entry_age, settings.conventions)
        self._units = self.study.animals["animal"].tolist()
        self._variables: Variables = self._occasions.variables(
            [*self._state_variables, "previous_state"], settings.variables, settings.age_classes
        )
        rates = self._describe()
        needed = {*self._always, *(name for rate in rates for name in rate.roots)}
        if "previous_state" in needed:
            levels = [*self._factors["state"].levels, "none"]
            self._factors["previous_state"] = Factor(levels, np.full(len(self._units), len(levels) - 1))
        shape = [len(factor.levels) for factor in self._factors.values()]
        if np.prod(shape) > MOST_STATES:
            raise InputError(f"The model has {np.prod(shape)} states, and the limit is {MOST_STATES}. Merge some.")
        self._codes = dict(zip(self._factors, np.indices(shape).reshape(len(shape), -1), strict=True))
        self._living = int(np.prod(shape))
        nodes, self._weights = quadrature([rate.name for rate in rates if rate.individual], settings.quadrature)
        self._contexts = Contexts(
            self._occasions, needed - {*self._state_variables}, self._record.get(RETAGGED), self._releases, nodes
        )
        if len(self._contexts.table) * (self._living + 1) ** 2 > MOST_CELLS:
            raise InputError("The model is too large for memory. Round its covariates, or use fewer states.")
        return rates

    def _cells(self, mask: np.ndarray, leaving: bool) -> pd.DataFrame:
        """One row for each (context, living state) in `mask`."""
        context, state = np.nonzero(mask)
        levels = {n: pd.Categorical.from_codes(self._codes[n][state], f.levels) for n, f in self._factors.items()}
        return self._annotate(self._contexts.table.iloc[context].reset_index(drop=True).assign(**levels), leaving)

    def _joint(self, parts: Mapping[str, Array], scale: Array = 1.0) -> Array:
        """The chance of each living state, from the chances of each factor's levels."""
        return reduce(lambda joint, name: joint * parts[name][:, self._codes[name]], self._factors, scale)

    def _moves(self, theta: Theta | None, mask: np.ndarray) -> Array:
        """Transition matrices, with rows of zeros outside `mask`."""
        cells = self._cells(mask, leaving=True)
        survival = self._rates["survival"](theta, cells)
        years = self._occasions.intervals[cells["season"].array.codes]
        survival = where(years == 1, survival, exp(log(survival) * years))[:, None]
        steps = self._steps(theta, cells)
        if "previous_state" in self._factors:
            steps["previous_state"] = np.eye(len(self._factors["previous_state"].levels))[cells["state"].array.codes]
        size = self._living + 1
        rows = concatenate(
            [concatenate([self._joint(steps, survival), 1 - survival]), np.eye(size)[-1:], np.zeros((1, size))], 0
        )
        row = np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, len(cells) + 1)
        return rows[np.column_stack([row, np.full(len(mask), len(cells))])]

    @cached_property
    def _entries(self) -> tuple[np.ndarray, pd.DataFrame, dict[str, np.ndarray]]:
        """The kind of entry of each (animal, quadrature node); and each kind's context and known levels."""
        i, node = np.divmod(np.arange(len(self._units) * self._contexts.width), self._contexts.width)
        context = self._contexts.at(self._record, i, self._occasions.first[i], node)
        kind, first = distinct(context, *(factor.at_entry[i] for factor in self._factors.values()))
        known = {name: factor.at_entry[i[first]] for name, factor in self._factors.items()}
        return kind.reshape(len(self._units), -1), self._contexts.table.iloc[context[first]], known

    def _initial(self, theta: Theta | None) -> Array:
        _, cells, known = self._entries
        parts = {}
        for name, factor in self._factors.items():
            parts[name], unsure = np.eye(len(factor.levels))[known[name]], known[name] < 0
            if unsure.any():
                chances = self._rates[factor.initial](theta, cells[unsure])
                parts[name] = where(unsure[:, None], chances[np.maximum(np.cumsum(unsure) - 1, 0)], parts[name])
        return self._joint(parts)

    def _reach(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The (context, living state) cells that can be left, observed, and entered."""
        occasions, contexts = self._occasions, self._contexts
        variants = contexts.variants.reshape(-1, *occasions.active.shape) * contexts.width
        going_on = occasions.going_on
        masks = np.zeros((4, len(contexts.table), self._living), bool)
        masks[3, variants[:, going_on]] = True
        moves = self._moves(None, masks[3])[:, :-1, :-1] > 0
        now = (self._initial(None) > 0)[self._entries[0][:, 0]]
        for t in range(len(occasions.seasons)):
            for mask, when in zip(masks, (going_on, occasions.watched, occasions.entry), strict=False):
                i, state = np.nonzero(now & when[:, t, None])
                mask[variants[:, i, t], state] = True
            on = going_on[:, t]
            now[on] = (now[on, :, None] & moves[variants[:, on, t]]).any((0, 2))
        left, observed, entered = np.repeat(masks[:3, :: contexts.width], contexts.width, axis=1)
        return left, observed, entered

    def _log_likelihood(self, theta: Any) -> Expr:
        left, self._observable, entered = self._reach()
        moves, initial = self._moves(theta, left), self._initial(theta)
        top = np.zeros((len(initial), self._living + 1, self._living + 1), bool)
        top[:, 0, :-1] = True
        observation = self._observation(theta, self._cells(self._observable, leaving=False))
        observation = {name: scatter(self._observable, values) for name, values in observation.items()}
        if "assignment" in self._rates:
            told = self._observable | (entered & (self._factors["state"].at_entry < 0).any())
            observation["assignment"] = scatter(told, self._rates["assignment"](theta, self._cells(told, False)), 0.5)
        self._matrices = Matrices(
            theta.tape.lift(concatenate([moves, scatter(top, initial.reshape(-1))], 0)),
            {name: theta.tape.lift(values) for name, values in observation.items()},
        )
        return self._terms_for(self._record)

    def _terms_for(self, record: Record) -> Expr:
        step, emissions, emission = self._sequences(self._matrices, record)
        width, seen = self._contexts.width, record["seen"]
        last_seen = np.repeat(seen.shape[1] - 1 - seen[:, ::-1].argmax(1), width)
        try:
            terms = log_likelihoods(
                self._matrices.transitions, step, self._theta.tape.lift(emissions), emission, last_seen
            )
        except ImpossibleSequences as error:
            raise self._impossible(error.sequences[::width] // width, error.steps[::width]) from None
        return self._integrate(terms)

    def _integrate(self, terms: Array) -> Array:
        """Each animal's log-likelihood, from that at each node of the quadrature."""
        if len(self._weights) == 1:
            return terms
        terms = terms.reshape(len(self._units), -1)
        peak = reduce(at_least, (terms[:, node] for node in range(len(self._weights))))
        return log((exp(terms - peak[:, None]) * self._weights).sum(1)) + peak

    def _sequences(self, matrices: Matrices, record: Record) -> tuple[np.ndarray, Array, np.ndarray]:
        """The `step`, `log_emissions` and `emission` of `hmm.pooling`, for each animal and quadrature node."""
        occasions, contexts, width = self._occasions, self._contexts, self._contexts.width
        sequence, t = np.nonzero(np.repeat(occasions.active, width, axis=0))
        i, node = np.divmod(sequence, width)
        entry, context = occasions.entry[i, t], contexts.at(record, i, t, node)
        step, emission = np.full((2, len(self._units) * width, len(occasions.seasons)), -1)
        step[sequence, t] = np.where(entry, len(contexts.table) + self._entries[0][i, node], np.roll(context, 1))
        assigned = (record["seen"][i, t] == 1) & (~entry | (self._factors["state"].at_entry[i] < 0))
        recorded = (column[i, t] for column in record.values())
        emission[sequence, t], first = distinct(context, entry, occasions.watched[i, t], assigned, *recorded)
        i, t, context, assigned = i[first], t[first], context[first], assigned[first]
        rows, watched = {name: column[i, t] for name, column in record.items()}, occasions.watched[i, t]

        allowed = np.where(watched[:, None], self._observable[context], True)
        for name, (factor, shown) in self._reveals.items():
            allowed &= (rows[name][:, None] < 0) | (rows[name][:, None] == shown[self._codes[factor]])
        row, state = np.nonzero(allowed & watched[:, None])
        given = {name: values[context[row], state] for name, values in matrices.observation.items()}
        counts = self._log_observation(given, {name: column[row] for name, column in rows.items()}, t[row])
        living = scatter(allowed & watched[:, None], counts, np.where(allowed, 0, -np.inf))
        if "assignment" in given:
            told = matrices.observation["assignment"][context]
            living = living + where(assigned[:, None], log(where(rows["status"][:, None] >= 0, told, 1 - told)), 0.0)
        return step, concatenate([living, np.where(rows["seen"] == 1, -np.inf, 0)[:, None]]), emission

    def _impossible(self, animals: np.ndarray, times: np.ndarray) -> InputError:
        lines = []
        for i, t in zip(animals[:10], times, strict=False):
            columns = self._columns({name: column[[i], [t]] for name, column in self._record.items()})
            shown = [f"{name} {values[0]}" for name, values in columns.items() if not pd.isna(values[0])]
            what = f"seen{' with ' * bool(shown)}{listing(shown)}" if self._record["seen"][i, t] else "not seen"
            lines.append(f"  animal {self._units[i]} in {self._occasions.seasons[t]}: {what}")
        return InputError(
            f"The model makes the history of {len(animals)} animal(s) impossible:\n" + "\n".join(lines) + "\n"
            "Correct the record, or what forbids it: a fixed cell, or being seen with no tag, brand or chip left."
        )

    @cached_property
    def _matrix_program(self) -> Program:
        parts = [self._matrices.transitions, *self._matrices.observation.values()]
        return Program(self._x, concatenate([part.reshape(-1) for part in parts]))

    def _matrices_at(self, x: np.ndarray) -> Matrices:
        transitions, observation = self._matrices
        flat, rest = np.split(self._matrix_program(x), [transitions.nodes.size])
        arrays = rest.reshape(len(observation), *self._observable.shape)
        return Matrices(flat.reshape(transitions.shape), dict(zip(observation, arrays, strict=True)))

    def _chains(self, x: np.ndarray, record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The arguments of the functions in `hmm.paths`."""
        matrices = self._matrices_at(x)
        step, emissions, emission = self._sequences(matrices, record)
        return matrices.transitions, step, emissions[emission]

    def _log_likelihood_of(self, x: np.ndarray, record: Record) -> np.ndarray:
        return self._integrate(paths.forward(*self._chains(x, record)).log_likelihood)

    @cached_property
    def _simulator(self) -> simulation.Simulator:
        return simulation.Simulator(self)

    def _replicate(self, x: np.ndarray, rng: np.random.Generator) -> Record:
        return self._simulator.replicate(self._matrices_at(x), rng)

    def _replicate_for_checks(self, x: np.ndarray, rng: np.random.Generator) -> Record:
        return self._simulator.with_real_events(self._matrices_at(x), rng)

    def _outcome(self, record: Record) -> np.ndarray:
        return record["seen"].sum(1, dtype=np.int16) - 1

    def _outcomes(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self._releases or self._simulator.events:
            return super()._outcomes(draws, rng)
        return self._simulator.resightings(draws, rng)

    def _as_study(self, record: Record) -> Study:
        return self._simulator.as_study(record)

    def _pack(self, record: Record) -> np.ndarray:
        return np.stack([record[name] for name in self._record], axis=-1).astype(np.int16)

    def _unpack(self, array: np.ndarray) -> Record:
        return {name: array[..., k].astype(int) for k, name in enumerate(self._record)}

    def _mean_of(self, name: str, rate: Rate) -> float:
        """Over the animals; or for one that changes, over the seasons in which the rate applies to each."""
        if rate.variables.roots([name]) == {"season"}:
            return super()._mean_of(name, rate)
        if name in self.study.animals:
            return float(self.study.animals[name].mean())
        if name in self._occasions.sighting_covariates():
            return float(self.study.sightings[name].mean())
        occasions = self._occasions
        followed = {"interval": occasions.going_on, "entry": occasions.entry}.get(rate.timing, occasions.watched)
        return float(np.nanmean(occasions.values(name, *np.nonzero(followed))))

    def _sample_size(self) -> int:
        """Releases, as program MARK counts them."""
        return int(
            (self._record["seen"] * (np.arange(len(self._occasions.seasons)) < self._occasions.last[:, None])).sum()
        )

    def _data(self) -> dict[str, Any]:
        order, occasions = np.argsort(self._units), self._occasions
        return {
            "animals": np.array(self._units)[order],
            "seasons followed": np.append(occasions.seasons[0], occasions.watched[order]),
            "recorded columns": sorted(self._record),
            **{f"values of {name}": column[order] for name, column in self._record.items()},
            "treatment of unrecorded states": ["assignment" in self._rates],
        }


def quadrature(rates: list[str], points: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Gauss-Hermite nodes and weights for an independent standard normal effect on each of `rates`."""
    if len(rates) > 2:
        raise InputError(f"At most two rates may have (1 | animal), but {listing(rates)} do.")
    nodes, weights = special.roots_hermitenorm(points)
    index = np.array(list(product(range(points), repeat=len(rates))), int)
    joint = (weights / weights.sum())[index].prod(1)
    keep = joint > 1e-12
    return pd.DataFrame(nodes[index[keep]], columns=[f"_z_{rate}" for rate in rates]), joint[keep] / joint[keep].sum()
