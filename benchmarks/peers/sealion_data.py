"""The reference study as arrays, and the quantities of its `posterior.csv`, for the hand-written models."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln

CELLS = ["0-3,nonbreeder", "4-14,nonbreeder", "4-14,breeder", "15+,nonbreeder", "15+,breeder"]
CELL = np.array([[0, 0], [1, 2], [3, 4]])  # age class x bred
BRED, TAGS = np.repeat([0, 1], 3), np.tile([0, 1, 2], 2)


def load(study):
    animals, sightings, seasons = (pd.read_csv(study / f"{n}.csv") for n in ("animals", "sightings", "seasons"))
    origin, N, T = seasons.season[0], len(animals), len(seasons)
    y, bred, tags = np.zeros((N, T), int), np.full((N, T), -1), np.full((N, T), -1)
    i, t = pd.Index(animals.animal).get_indexer(sightings.animal), sightings.season - origin
    y[i, t], bred[i, t], tags[i, t] = sightings.days_seen, sightings.status == "breeder", sightings.tags.fillna(-1)
    head = np.c_[
        animals[["birth_season", "first_season", "last_season"]] - origin, np.where(animals.brand, 2, animals.chip)
    ]
    return head, y, bred, tags, seasons.field_days.to_numpy()


def count_statistics(head, y, bred, tags, days):
    """Totals of the resightings by detection cell. Only brands go without a tag count, so each cell is known."""
    birth, first, _, mark = head.T
    i, t = np.nonzero((y > 0) & (np.arange(len(days)) > first[:, None]))
    age, count, state = t - birth[i], y[i, t], bred[i, t]
    kind = np.where(mark[i] == 2, 2, tags[i, t] == 0)
    cell = (kind, (age > 3) * (1 + state), t - 1, ((kind == 0) & (tags[i, t] == 2)).astype(int))
    hits, trials = np.zeros((2, 3, 3, len(days) - 1, 2))
    np.add.at(hits, cell, count)
    np.add.at(trials, cell, days[t])
    present = np.bincount(CELL[(age > 3).astype(int) + (age > 14), state], minlength=5)
    return hits, trials, present, (gammaln(days[t] + 1) - gammaln(count + 1) - gammaln(days[t] - count + 1)).sum()


def arrays(study):
    """Pooled histories, laid out for a vectorised forward pass."""
    head, y, bred, tags, days = load(study)
    hits, trials, present, constant = count_statistics(head, y, bred, tags, days)
    rows, weight = np.unique(np.c_[head, bred, tags], axis=0, return_counts=True)
    (birth, first, last, mark), (bred, tags) = rows[:, :4].T, np.split(rows[:, 4:], 2, axis=1)
    t, k = np.arange(1, len(days))[:, None], np.arange(len(first))
    age = t - birth
    stage = np.eye(4)[sum(age - 1 > cut for cut in (2, 3, 14))].swapaxes(1, 2)  # time, stage, history
    seen_as, counted = bred.T[1:, None], tags.T[1:, None]
    unseen = seen_as < 0
    exposure = np.eye(9)[3 * mark + sum(age > cut for cut in (3, 14))].swapaxes(1, 2) * unseen
    matches = (seen_as == BRED[:, None]) & ((counted < 0) | (counted == TAGS[:, None]))
    active = (t > first) & (t <= last)
    start = np.eye(6)[bred[k, first] * 3 + tags[k, first]].T
    marks, classes = np.divmod(np.arange(9), 3)
    kind = np.where(marks == 2, 2, TAGS[:, None] == 0)
    group, two = (classes > 0) * (1 + BRED[:, None]), ((kind == 0) & (TAGS[:, None] == 2)).astype(int)
    visible = ~((marks == 0) & (TAGS[:, None] == 0))

    return SimpleNamespace(
        days=days,
        hits=hits,
        trials=trials,
        present=present,
        constant=constant,
        weight=weight,
        t=t,
        stage=stage,
        unseen=unseen,
        exposure=exposure,
        matches=matches,
        active=active,
        start=start,
        classes=classes,
        kind=kind,
        group=group,
        two=two,
        visible=visible,
    )


def quantities(s):
    """Named draws, from each model's parameters with chain and draw as their first axes."""
    named = {}
    for j, cell in enumerate(CELLS):
        named[f"survival[{cell}]"] = expit(s["mu_s"][..., j])
        named["first_breeding" if j == 0 else f"breeding[{cell}]"] = expit(s["mu_b"][..., j])
        named[f"availability[{cell}]"] = s["psi"][..., j]
    for j, state in enumerate(("nonbreeder", "breeder")):
        named[f"survival_year_sd[{state}]"], named[f"breeding_year_sd[{state}]"] = s["sd_s"][..., j], s["sd_b"][..., j]
    named |= {"tags[1->1]": s["keep_one"], "two_tag_odds_ratio": np.exp(s["log_delta"])}
    named |= {f"tags[2->{j}]": s["from_two"][..., j] for j in range(3)}
    return named
