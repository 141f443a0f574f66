"""The field trials' simulator against closed forms, their scoring, and a small seeded slice of them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.field_trials import report, runner
from benchmarks.field_trials.families import FAMILIES
from benchmarks.field_trials.features import FEATURES
from benchmarks.field_trials.scoring import CLAIMS, beside_the_truth, is_made, record_of, score
from benchmarks.field_trials.simulator import NEVER, World, play, simulate
from benchmarks.field_trials.studies import trial_of
from benchmarks.field_trials.truths import Truth, leslie_growth

MANY = 40_000
CLOSE = 0.01  # four standard errors of a share of so many


def world_of(times, survival=0.8, detection=0.5, visits=1, states=1, **rates):
    seasons = len(times)
    survival = np.full((seasons - 1, 1, states), survival)
    detection = np.full((seasons, visits, states), detection)
    return World(np.array(times, float), np.ones(seasons, bool), survival, detection, **rates)


def played(world):
    return play(world, MANY, np.random.default_rng(1))


def test_the_simulator_and_the_truths_know_nothing_of_resight():
    code = "import sys, benchmarks.field_trials.truths; sys.exit('resight' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=True)


def test_survival_fidelity_and_tag_loss_run_in_real_time():
    lives = played(world_of([0, 2.5], fidelity=0.9, tag_loss=0.2, reporting=0.3))
    has_a_tag = 1 - (1 - 0.8**2.5) ** 2
    assert lives.seen[:, 0].all()
    assert lives.alive[:, 1].mean() == pytest.approx(0.8**2.5, abs=CLOSE)
    assert lives.seen[:, 1].mean() == pytest.approx((0.8 * 0.9) ** 2.5 * has_a_tag * 0.5, abs=CLOSE)
    assert (lives.animals.found_dead_after == 0).mean() == pytest.approx((1 - 0.8**2.5) * 0.3, abs=CLOSE)


def test_a_move_is_one_step_however_long_the_interval():
    moves = np.array([[0.7, 0.2, 0.1], [0, 1, 0], [0, 0, 1]])
    lives = played(world_of([0, 3], states=3, state_shares=np.array([1.0, 0, 0]), transition=moves))
    assert np.bincount(lives.state[:, 1]) / MANY == pytest.approx(moves[0], abs=CLOSE)


def test_an_open_population_grows_yearly_from_what_the_losses_leave():
    lives = played(world_of([0, 2], growth=np.array([1.1]), loss_on_capture=0.2))
    assert lives.alive[:, 1].sum() / MANY == pytest.approx((1 - 0.5 * 0.2) * 1.1**2, abs=2 * CLOSE)


def test_the_first_animals_are_away_in_the_stationary_share_and_recruits_are_present():
    lives = played(world_of([0, 1], growth=np.ones(1), emigration=0.2, returning=0.3))
    is_recruit = lives.animals.entry == 1
    assert lives.present[~is_recruit, 0].mean() == pytest.approx(0.6, abs=CLOSE)
    assert lives.present[~is_recruit, 1].mean() == pytest.approx(0.6 * 0.8, abs=CLOSE)
    assert lives.present[is_recruit, 1].all()


def test_an_animal_that_is_lost_is_never_caught_again():
    lives = played(world_of([0, 1], visits=3, growth=np.ones(1), loss_on_capture=1))
    assert lives.caught.sum(axis=(1, 2)).max() == 1
    assert ((lives.animals.lost_in != NEVER) == lives.seen.any(axis=1)).all()


def test_an_open_study_marks_about_as_many_as_are_asked_for():
    lives = simulate(world_of(range(8), growth=np.ones(1)), 2000, np.random.default_rng(1))
    assert lives.seen.any(axis=1).sum() == pytest.approx(2000, rel=0.1)


def test_the_leslie_matrix_solves_the_euler_lotka_equation():
    breeding = np.array([[0.4, 0.6], [0.4, 0.6]])
    growth = leslie_growth(world_of([0, 1], 0.9, states=2, transition=breeding, pup_survival=0.5, first_breeding_age=3))
    ages = np.arange(3, 500)
    assert (0.5 * 0.9 ** (ages - 1) * 0.6 * 0.5 / growth**ages).sum() == pytest.approx(1)


def test_the_seeds_reach_every_family_and_feature_and_repeat_themselves():
    trials = [trial_of(seed) for seed in range(120)]
    assert {trial.family for trial in trials} == set(FAMILIES)
    assert {name for trial in trials for name in trial.design.slices} >= {feature.name for feature in FEATURES}
    np.testing.assert_array_equal(trial_of(7).lives.caught, trials[7].lives.caught)


def test_an_estimate_without_an_interval_is_withheld_and_a_fixed_one_is_not_scored():
    estimates = pd.DataFrame(
        [(1, 0.6, 0.4, 0.7, ""), (2, 1, 0.9, 1, "boundary"), (3, 1, np.nan, np.nan, ""), (4, 0, 0, 0, "fixed")],
        columns=["season", "estimate", "lower", "upper", "note"],
    )
    truth = Truth("rates", pd.DataFrame({"season": [1, 2, 3, 4], "truth": 0.5}))
    scores = score(beside_the_truth(estimates, truth), "rates")
    assert scores == pytest.approx({"kind": "rates", "withheld": 1 / 3, "coverage": 0.5, "bias": 0.3})
    with pytest.raises(LookupError):
        beside_the_truth(estimates.assign(season=9), truth)


def test_a_claim_counts_only_in_the_paragraph_of_its_subject():
    printed = (
        "Survival is 0.8. The data show no clear trend.\n\nThe number of animals present goes from 1 to 2. It\nrises."
    )
    assert is_made(CLAIMS["numbers"], printed)
    assert not is_made(CLAIMS["trend"], printed)


def made_up_record(seed, coverage=1.0):
    quantities = {"survival": {"kind": "rates", "withheld": 0, "coverage": coverage, "bias": 0}}
    outcome = {"quantities": quantities, "claims": [], "failed_checks": [], "converged": True}
    return {"seed": seed, "family": "cjs", "slices": [], "is_ordinary": True, "seconds": 0, "methods": {"fit": outcome}}


def test_the_report_stars_a_slice_that_misses_its_target():
    records = [made_up_record(0), made_up_record(1, coverage=0.5)]
    assert "| cjs | fit | 2 | 75.0 ± 25.0 * |" in report.as_markdown(records)
    assert "*" not in report.as_text(records[:1])


def test_a_stopped_run_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "record_of", made_up_record)
    path = tmp_path / "trials.jsonl"
    path.write_text(json.dumps(made_up_record(1, coverage=0.5)) + '\n{"seed": 2, "fam')
    runner.run(path, range(3))
    assert runner.read_records(path) == [made_up_record(1, coverage=0.5), made_up_record(0), made_up_record(2)]


@pytest.mark.slow
def test_a_slice_of_the_trials():
    """The first two studies of each family with under 400 animals and 12 seasons, which are the quick ones."""
    seeds = []
    for first in range(len(FAMILIES)):
        trials = map(trial_of, range(first, 1000, len(FAMILIES)))
        quick = (trial.seed for trial in trials if trial.marked < 400 and len(trial.design.seasons) < 12)
        seeds += [next(quick), next(quick)]
    records = [record_of(seed) for seed in seeds]
    measures = report.measures(records)
    faults = "\n".join(report.faults(records))

    assert not measures["crashed"].any(), faults
    assert measures["refused"].mean() <= 0.1, faults
    assert measures["fails a check"].mean() <= 0.2, faults
    assert measures["rates withheld"].mean() <= 0.2
    assert measures[[f"{kind} covered" for kind in report.KINDS]].stack().mean() >= 0.85
