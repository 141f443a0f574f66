"""Replicates are kept as the real crew keeps its records."""

import numpy as np
import pytest
from crews import field_study, resightings
from inside import estimates_of, likelihood_of
from mixtures import Mixture
from studies import quietly

import resight as rs
from resight.model.encounters.record import Record


def maximum(*features, per_season=150):
    mixture = Mixture(frozenset(features), 0)
    return quietly(mixture.model(mixture.study(per_season)).maximize)


def seen_in_replicates(best, rng):
    draws = np.tile(estimates_of(best), (20, 1))
    return [record["seen"] for record in likelihood_of(best.model).data.fair_replicates(draws, rng)]


def test_replicates_follow_the_rule_for_retagging():
    """The crew retags 70% of the animals that it finds with one tag, and no others."""
    best = maximum("tags", "retagging")
    rows = best.model.simulate(best.parameters, seed=0).sightings
    assert rows.groupby("tags")["tags_released"].apply(lambda c: c.notna().mean()).to_dict() == pytest.approx(
        {1: 0.7, 2: 0}, abs=0.06
    )
    assert best.check(150)["passed"].all()


def test_replicates_keep_the_real_losses_on_capture():
    best = maximum("losses", per_season=400)
    rng = np.random.default_rng(0)
    lost = best.study.animals["last_season"].fillna(2008).to_numpy(int) - 2001
    seen = seen_in_replicates(best, rng)
    assert all(one[np.flatnonzero(lost < 7), lost[lost < 7]].all() for one in seen)
    totals = [one.sum() for one in seen]
    assert np.mean(totals) == pytest.approx(len(best.study.sightings), abs=np.std(totals) * 2) and np.std(totals) > 10
    assert best.check(100)["passed"].all()


def test_a_design_keeps_the_states_and_counts_of_pups_without_entry_rows():
    full = Mixture(frozenset({"states", "unrecorded", "counts", "tags"}), 0)
    study = full.study()
    later = study.sightings.merge(study.animals[["animal", "first_season"]]).query("season > first_season")
    truth = {"survival": 0.8, "breeding": 0.5, "detection": 0.1, "tag_loss": 0.1}
    widths = [
        rs.design_study(full.model(one), truth, 60, 6, [1, 3], replicates=3, cores=1, progress=False).table["width"]
        for one in (study, study.replace(sightings=later.drop(columns="first_season")))
    ]
    np.testing.assert_allclose(*widths, rtol=0.15)


def test_replicates_leave_states_unrecorded_at_the_real_ages():
    best = rs.MultistateModel(field_study(0, blank=lambda a, t: t - a["birth_season"] < 3)).maximize()
    rows = resightings(best.model.simulate(best.parameters, seed=0))
    assert (rows["status"].isna() == (rows["age"] < 3)).all()
    assert best.check(100, seed=0)["passed"].all()


def dropped_after(study, season, share):
    animals = study.animals.astype({"last_season": float})
    chosen = (np.random.default_rng(0).random(len(animals)) < share) & (animals["first_season"] < season)
    last = animals["last_season"].mask(chosen, np.fmin(animals["last_season"], season))
    later = study.sightings["season"] > study.sightings["animal"].map(last.set_axis(animals["animal"]))
    return study.replace(animals=animals.assign(last_season=last), sightings=study.sightings[~later])


@pytest.mark.parametrize(
    ("habits", "share"),
    [
        ({"branding": lambda a, t: 0.5}, 0),
        ({"loss": lambda a, t: 0.3}, 0.12),
        ({"loss": lambda a, t: 0.6 * (a["site"] == "south")}, 0),
        ({}, 0.3),
    ],
)
def test_replicates_are_seen_as_often_as_real_animals_whatever_befalls_them_when_caught(habits, share):
    study = dropped_after(field_study(0, count=800, **habits), 2006, share)
    best = rs.MultistateModel(study, detection="0 + mark").maximize()
    rng = np.random.default_rng(0)
    replicates = seen_in_replicates(best, rng)
    for group in (study.animals["site"] == "south", study.animals["brand_season"].isna()):
        totals = [seen[group].sum() for seen in replicates]
        assert np.mean(totals) == pytest.approx(
            likelihood_of(best.model).data.record["seen"][group].sum(), abs=3 * np.std(totals)
        )
        assert np.std(totals) > 10
    likelihoods = [
        likelihood_of(best.model).data.log_likelihood(estimates_of(best), Record({"seen": seen})).sum()
        for seen in replicates
    ]
    assert np.mean(likelihoods) == pytest.approx(-best.minus2_log_likelihood / 2, abs=3 * np.std(likelihoods))
