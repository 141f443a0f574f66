"""Studies simulated without resight, by crews with uneven habits. A habit is a function of animals and season."""

import numpy as np
import pandas as pd

import resight as rs

FIRST = 2001


def never(animals, t):
    return 0.0


def field_study(seed, count=150, seasons=8, survival=0.8, unsearched=never, loss=never, branding=never, blank=None):
    """Pups at two sites. Detection is 0.4, or 0.8 once branded. With `blank`, animals move between two states."""
    rng, first = np.random.default_rng(seed), np.repeat(np.arange(seasons - 1), count) + FIRST
    size = len(first)
    animals = pd.DataFrame({"animal": np.arange(size).astype(str), "first_season": first, "birth_season": first})
    animals = animals.assign(site=np.resize(["north", "south"], size), length=rng.normal(100, 10, size).round(1))
    last, branded = np.full((2, size), np.nan)
    alive, state, sightings, skipped = np.ones(size, bool), rng.integers(2, size=size), [], []

    def happens(chance):
        return rng.random(size) < np.asarray(chance)

    for t in range(FIRST, FIRST + seasons):
        out = first < t
        alive &= ~out | happens(survival(animals, t - 1) if callable(survival) else survival)
        state = np.where(out & happens(0.25), 1 - state, state)
        rows = pd.DataFrame({"animal": animals["animal"], "season": t})
        missed = out & happens(unsearched(animals, t))
        skipped.append(rows[missed])
        caught = out & alive & ~missed & happens(np.where(np.isnan(branded), 0.4, 0.8))
        if blank:
            distance = out * rng.integers(5, size=size)
            told = ~out | ~happens(blank(animals.assign(distance=distance), t))
            rows = rows.assign(status=np.where(told, np.array(["A", "B"])[state], None), distance=distance)
        sightings.append(rows[caught | (first == t)])
        branded[caught & np.isnan(branded) & happens(branding(animals, t))] = t
        lost = caught & happens(loss(animals, t))
        last[lost], alive = t, alive & ~lost
    animals = animals.assign(last_season=last, brand_season=branded)
    table, skipped = pd.DataFrame({"season": range(FIRST, FIRST + seasons)}), pd.concat(skipped)
    return rs.Study(animals, pd.concat(sightings), table, unsearched=skipped if len(skipped) else None, simulated=True)


def resightings(study):
    return study.sightings.merge(study.animals).query("season > first_season").eval("age = season - first_season")
