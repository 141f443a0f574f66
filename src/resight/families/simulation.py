"""New histories from a hidden Markov model, with the real entries, and unrecorded as the real ones are."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from resight.data.study import Study
from resight.hmm.expression import concatenate, exp, scatter
from resight.hmm.paths import choose
from resight.hmm.program import Program

if TYPE_CHECKING:
    from resight.families.markov import MarkovModel, Matrices, Record


class Simulator:
    def __init__(self, model: MarkovModel) -> None:
        self.model = model
        occasions, real = model._occasions, model._record
        # Which cells are left empty is copied from a real resighting: of the same season and brand if there is one.
        i, t = np.nonzero(occasions.active)
        self.brand = np.zeros(occasions.active.shape, int)
        self.brand[i, t] = occasions.values("brand", i, t)
        i, t = np.nonzero(occasions.watched & (real["seen"] == 1))
        self.recorded = {name: np.append(real[name][i, t] >= 0, True) for name in model._reveals}
        self.donors = {}
        for brand, time in np.ndindex(2, len(occasions.seasons)):
            alike = self.brand[i, t] == brand
            choices = map(np.flatnonzero, (alike & (t == time), alike, t >= 0))
            self.donors[brand, time] = next((rows for rows in choices if len(rows)), np.array([-1]))

    def replicate(self, matrices: Matrices, rng: np.random.Generator) -> Record:
        model, real = self.model, self.model._record
        occasions, contexts = model._occasions, model._contexts
        record = {name: np.where(occasions.entry, real[name], -(name in model._reveals)) for name in real}
        node = rng.choice(len(model._weights), len(model._units), p=model._weights)
        kind = model._entries[0][np.arange(len(node)), node]
        state = choose(matrices.transitions[len(contexts.table) + kind, 0], rng)
        for t in range(len(occasions.seasons)):
            i = np.flatnonzero(occasions.active[:, t] & ~occasions.entry[:, t] & (state < model._living))
            state[i] = choose(matrices.transitions[contexts.at(record["seen"], i, t - 1, node[i]), state[i]], rng)

            i = np.flatnonzero(occasions.watched[:, t] & (state < model._living))
            context = contexts.at(record["seen"], i, t, node[i])
            given = {name: values[context, state[i]] for name, values in matrices.observation.items()}
            for name, values in model._observe(given, t, rng).items():
                record[name][i, t] = values

            i = np.flatnonzero(record["seen"][:, t])
            donor = np.choose(self.brand[i, t], [rng.choice(self.donors[brand, t], len(i)) for brand in (0, 1)])
            entry = occasions.entry[i, t]
            for name, (factor, shown) in model._reveals.items():
                recorded = np.where(entry, real[name][i, t] >= 0, self.recorded[name][donor])
                if name == "status" and "assignment" in given:
                    chance = matrices.observation["assignment"][contexts.at(record["seen"], i, t, node[i]), state[i]]
                    conditional = entry & (model._factors["state"].at_entry[i] >= 0)
                    recorded = np.where(conditional, recorded, rng.random(len(i)) < chance)
                record[name][i, t] = np.where(recorded, shown[model._codes[factor][state[i]]], -1)
        return record

    def resightings(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """How many seasons each animal is seen again, in one replicate for each draw."""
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
                contexts.variants,
                model._occasions.watched,
            )
            counts.append(count_emissions(*arrays, entry, node, contexts.width, int(rng.integers(2**32))))
        return np.array(counts)

    def as_study(self, record: Record) -> Study:
        model, occasions = self.model, self.model._occasions
        i, t = np.nonzero((record["seen"] == 1) & (occasions.has_row | ~occasions.entry))
        columns = {"animal": np.array(model._units)[i], "season": occasions.seasons[t]}
        columns |= model._columns({name: column[i, t] for name, column in record.items()})
        real = model.study.sightings
        if model._if_seen:
            columns["tags_released"] = occasions.grid(real["tags_released"].astype(float), np.nan)[i, t]
        for name in (name for name in occasions.sighting_covariates() if name in model._contexts.table):
            columns[name] = np.asarray(occasions.values(name, i, t))
        return model.study._simulated(sightings=pd.DataFrame(columns))
