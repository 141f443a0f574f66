"""New histories from a hidden Markov model, with the real entries, and kept as the real crew keeps them."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from resight.data.study import Study, as_study
from resight.hmm.expression import concatenate, exp, scatter
from resight.hmm.paths import choose
from resight.hmm.program import Program
from resight.tower.captures import Events
from resight.tower.habits import Habits
from resight.tower.occasions import RETAGGED

if TYPE_CHECKING:
    from resight.tower.markov import MarkovModel, Matrices, Record


_ROUNDS, _AT_ONCE = 12, 4000  # of trying for histories that end as the real ones do, and tries in each


class Simulator:
    """`habits` are the crew's in the model's own study, unless others are given."""

    def __init__(self, model: MarkovModel, habits: Habits | None = None) -> None:
        self.model, occasions = model, model._occasions
        same = np.arange(len(occasions.seasons))
        self.habits = habits or Habits(occasions, model._record, model._reveals, occasions, same)

    @cached_property
    def events(self) -> Events | None:
        return Events.of(self.model._occasions, self.model._record["seen"])

    def replicate(self, matrices: Matrices, rng: np.random.Generator) -> Record:
        """A history for each animal, which ends where the real one does, seen then or not."""
        return self._histories(np.arange(len(self.model._units)), matrices, rng)

    def with_real_events(self, matrices: Matrices, rng: np.random.Generator) -> Record:
        """Histories given the real losses on capture and new marks: an animal is seen then, and meets with no others.

        Each animal's is drawn until that holds. The few for which it never does keep their real history.
        """
        if not self.events:
            return self.replicate(matrices, rng)
        record = {name: values.copy() for name, values in self.model._record.items()}
        waiting = np.arange(len(self.model._units))
        for _ in range(_ROUNDS):
            tries = np.repeat(waiting, np.clip(_AT_ONCE // len(waiting), 1, 100))
            drawn = self._histories(tries, matrices, rng)
            fits = self.events.allow(tries, drawn["seen"], rng)
            done, first = np.unique(tries[fits], return_index=True)
            for name, values in drawn.items():
                record[name][done] = values[fits][first]
            if not (waiting := np.setdiff1d(waiting, done)).size:
                break
        return record

    def _histories(self, animals: np.ndarray, matrices: Matrices, rng: np.random.Generator) -> Record:
        """A record with a row for each of `animals`, which may repeat."""
        model, occasions, contexts = self.model, self.model._occasions, self.model._contexts
        entry, active, watched = (mask[animals] for mask in (occasions.entry, occasions.active, occasions.watched))
        record = {n: np.where(entry, real[animals], -(n in model._reveals)) for n, real in model._record.items()}
        node = rng.choice(len(model._weights), len(animals), p=model._weights)
        state = choose(matrices.transitions[len(contexts.table) + model._entries[0][animals, node], 0], rng)

        def context(rows: np.ndarray, t: int) -> np.ndarray:
            return contexts.of_rows(record, rows, animals[rows], t, node[rows])

        for t in range(len(occasions.seasons)):
            rows = np.flatnonzero(active[:, t] & ~entry[:, t] & (state < model._living))
            state[rows] = choose(matrices.transitions[context(rows, t - 1), state[rows]], rng)

            rows = np.flatnonzero(watched[:, t] & (state < model._living))
            here = context(rows, t)
            given = {name: values[here, state[rows]] for name, values in matrices.observation.items()}
            for name, values in model._observe(given, t, rng).items():
                record[name][rows, t] = values

            rows = np.flatnonzero(record["seen"][:, t])
            told = matrices.observation["assignment"][context(rows, t), state[rows]] if "assignment" in given else None
            for name, values in self._written_down(animals[rows], state[rows], t, told, rng).items():
                record[name][rows, t] = values
        return record

    def _written_down(
        self, i: np.ndarray, state: np.ndarray, t: int, told: np.ndarray | None, rng: np.random.Generator
    ) -> Record:
        """What the crew records of animals `i`, seen in these states. `told` is the chance that it tells the status."""
        model, real = self.model, self.model._record
        if not model._reveals:
            return {}
        entry, found = model._occasions.entry[i, t], {}
        usual = self.habits.recorded(model._reveals, i, t, rng)
        for name, (factor, shown) in model._reveals.items():
            recorded = np.where(entry, real[name][i, t] >= 0, usual[name])
            if name == "status" and told is not None:
                conditional = entry & (model._factors["state"].at_entry[i] >= 0)
                recorded = np.where(conditional, recorded, rng.random(len(i)) < told)
            found[name] = np.where(recorded, shown[model._codes[factor][state]], -1)
        if RETAGGED in real:
            retagged = self.habits.retagged(found, i, t, rng)
            offered = np.array([np.ones(len(i), bool), *(where[i, t] for where in model._releases)])
            found[RETAGGED] = np.where(entry, real[RETAGGED][i, t], retagged * offered[retagged, np.arange(len(i))])
        return found

    def resightings(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """How many seasons each animal is seen again, in one replicate for each draw, if none is retagged."""
        from resight.hmm.counting import count_emissions

        model, contexts, (transitions, observation) = self.model, self.model._contexts, self.model._matrices
        context, state = np.nonzero(model._observable)
        given = {name: values[context, state] for name, values in observation.items()}
        missed = model._log_observation(given, dict.fromkeys(model._record, 0 * state), contexts.time[context])
        seen = scatter(model._observable, 1 - exp(missed))
        program, counts = Program(model._x, concatenate([transitions.reshape(-1), seen.reshape(-1)])), []
        for x in draws:
            moves, emits = np.split(program(x), [transitions.nodes.size])
            node = rng.choice(contexts.width, len(model._units), p=model._weights)
            entry = len(contexts.table) + model._entries[0][np.arange(len(node)), node]
            arrays = (
                moves.reshape(transitions.shape),
                emits.reshape(seen.shape),
                contexts.variants[:, 0],
                model._occasions.watched,
            )
            counts.append(count_emissions(*arrays, entry, node, contexts.width, int(rng.integers(2**32))))
        return np.array(counts)

    def as_study(self, record: Record, count: int | None = None) -> Study:
        """Of every animal, or of the first `count`, if no other table names the rest."""
        model, occasions = self.model, self.model._occasions
        i, t = np.nonzero(((record["seen"] == 1) & (occasions.has_row | ~occasions.entry))[:count])
        columns = {"animal": np.array(model._units)[i], "season": occasions.seasons[t]}
        columns |= model._columns({name: column[i, t] for name, column in record.items()})
        for name in (name for name in occasions.sighting_covariates() if name in model._contexts.table):
            columns[name] = np.asarray(occasions.values(name, i, t))
        return as_study(
            model.study._tables.with_simulated(animals=occasions.animals[:count], sightings=pd.DataFrame(columns))
        )
