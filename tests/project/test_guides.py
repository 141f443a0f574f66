"""The pages that lead a reader to a model: they name every model, and what they say to write does run."""

import re
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import resight as rs
from resight.api.catalogue import bundled

DOCS = Path(__file__).parents[2] / "docs"
SURVIVAL, ANIMALS, SEASONS = 0.7, 1500, 6


def rows(page, heading):
    """The cells of each row of the tables under a heading."""
    section = (DOCS / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("|")][2:]
    return [[cell.strip().replace(r"\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines]


def test_every_bundled_model_can_be_reached_from_a_question():
    assert set(bundled()) <= set(re.findall(r"`(\w+)`", (DOCS / "choosing.md").read_text()))


def histories(name, reading, with_states, with_classes=False):
    """A simulated population, written as MARK would want it for this model."""
    rng, visits = np.random.default_rng(1), reading.get("visits")
    visits = [8] if visits == "all" else visits or [1] * SEASONS
    seasons, shape = np.arange(len(visits) + 1), (ANIMALS, 1)
    arrival = rng.integers(0, len(visits), shape)
    alive = (arrival <= seasons) & (seasons < arrival + rng.geometric(1 - SURVIVAL, shape))
    moves = (rng.random(alive.shape) < 0.3).cumsum(axis=1)
    codes = np.where(moves % 2, "A", "B") if with_states else np.full(alive.shape, "1")
    detection = rng.choice([0.3, 0.7], ANIMALS) if with_classes else {"recoveries": 0, "known_fate": 1}.get(name, 0.5)
    written = []
    for season, count in enumerate(visits):
        marked_now = (arrival[:, 0] == season) & ("layout" in reading)
        for _ in range(count):
            seen = alive[:, season] & (marked_now | (rng.random(ANIMALS) < detection))
            written.append(np.where(seen, codes[:, season], "0"))
        if "layout" in reading:
            reported = rng.random(ANIMALS) < (1 if name == "known_fate" else 0.4)
            written.append(np.where(alive[:, season] & ~alive[:, season + 1] & reported, "1", "0"))
    return pd.DataFrame({"ch": ["".join(row) for row in np.transpose(written)]})


def as_arguments(cell):
    return eval(f"dict({cell.strip('`')})")


MODELS = {row[0]: row[1:] for row in rows("mark.md", "Models")}


@cache
def maximum(marks_name):
    name, reading, changes = MODELS[marks_name]
    reading, name, changes = as_arguments(reading), name.strip("`"), as_arguments(changes)
    with_states = name == "multistate" or changes.get("pool_states") is False
    with_classes = name == "mixture" or "factors" in changes
    study = rs.read_study(histories(name, reading, with_states, with_classes), **reading)
    with warnings.catch_warnings():  # a model with more in it than the simulation has may rightly be doubted
        warnings.simplefilter("ignore", rs.ResightWarning)
        return rs.load_model(name, study, **changes).maximize()


@pytest.mark.parametrize("marks_name", MODELS)
def test_each_of_marks_models_finds_the_truth(marks_name):
    closed = MODELS[marks_name][0] == "`closed`"
    found = maximum(marks_name).abundance()["abundance"] if closed else maximum(marks_name).predict("survival")
    assert found.values == pytest.approx(ANIMALS if closed else SURVIVAL, rel=0.1)


def test_each_of_marks_parameters_is_in_some_result():
    results = [maximum(name) for name in MODELS]
    names = {label.split("[")[0] for best in results for label in best.summary().index}
    names |= set(maximum("`POPAN`").abundance())
    assert {re.search(r"`(\w+)`", row[2])[1] for row in rows("mark.md", "Parameters")} <= names


def test_each_of_rmarks_formulas_has_as_many_coefficients_here():
    frame = histories("multistate", {"visits": [3, 3, 3, 3]}, with_states=True)
    study = rs.read_study(frame.assign(group=["a", "b"] * (ANIMALS // 2)), visits=[3, 3, 3, 3])
    counts = []
    for _, ours in rows("mark.md", "Formulas"):
        formula = re.search(r'"(.+?)"', ours)[1]
        rate = (
            "transition" if "to_state" in formula else "detection" if re.search("visit|caught", formula) else "survival"
        )
        factors = {"quality": {"levels": ["low", "high"]}} if formula == "quality" else {}
        model = rs.AbundanceModel(study, form="kendall", factors=factors, **{rate: formula})
        counts.append(model.parameters["parameter"].str.startswith(rate).sum())
    assert counts == [
        1,
        3,
        2,
        3,
        2,
        3,
        6,
        2,
        2,
        3,
        12,
        3,
        2,
        2,
    ]  # for four seasons of three visits, in the page's order
