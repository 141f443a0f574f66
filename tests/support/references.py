"""The reference studies and real data in `../shared`, with their true parameters in resight's terms."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logit

SHARED = Path(__file__).parents[3] / "shared"


def shared(path):
    if not (SHARED / path).exists():
        pytest.skip(f"../shared/{path} is not here; it is not part of this repository")
    return SHARED / path


def truth(study):
    return json.loads((shared(f"reference/{study}") / "truth.json").read_text())


def sea_lion_truth():
    true, states = truth("sea_lions"), ("nonbreeder", "breeder")

    def by_class(rates):
        return {(ages, state): p for ages, pair in rates.items() for state, p in zip(states, pair, strict=False)}

    def by_year(series, shift):
        return {(s, int(year) - shift): e for s, one in zip(states, series, strict=True) for year, e in one.items()}

    groups = {"juvenile": (0, "nonbreeder"), "nonbreeder": (1, "nonbreeder"), "breeder": (1, "breeder")}
    return {
        "survival": by_class(true["survival"]),
        "survival_season_sd": 1,
        "survival_season_effect": by_year(true["survival_year_effect"], 0),
        "breeding": by_class(true["breeding"]) | {("0-3", "nonbreeder"): true["first_breeding"]},
        "breeding_season_sd": 1,
        "breeding_season_effect": by_year(true["breeding_year_effect"], 1),
        "tag_loss": {
            (1, 0): true["tags_from_one"][0],
            (2, 0): true["tags_from_two"][0],
            (2, 1): true["tags_from_two"][1],
        },
        "availability": by_class(true["availability"]),
        "detection_two_tags": np.log(true["two_tag_odds_ratio"]),
        "detection_mark_adult_state_season": {
            (mark.removeprefix("one_"), *groups[group], year): logit(p)
            for mark, by_group in true["daily"].items()
            for group, series in by_group.items()
            for year, p in series.items()
        },
    }


def pupping_truth():
    true = truth("pupping")
    dome, mortality = true["pupping"], true["mortality"]
    pair = {
        name: dict(zip(("nonbreeder", "breeder"), true[name], strict=True))
        for name in ("variance_to_mean", "breeder_observation_share")
    }
    return {
        **{f"pupping_{name}": dome[name] for name in ("peak", "peak_age", "plateau")},
        "pupping_rise": dome["peak_age"] - dome["half_age_rising"],
        "pupping_fall": dome["half_age_falling"] - dome["peak_age"] - dome["plateau"],
        "pupping_nonbreeder_factor": true["nonbreeder_factor"],
        "survival_least_mortality": mortality["least"],
        "survival_curvature": mortality["curvature"],
        **{f"survival_mortality_{name}": mortality[name] for name in ("at_0", "at_20")},
        **{f"observations_{name}": value for name, value in true["mean_observations"].items()},
        **{name: true[name] for name in ("first_year_survival", "brand_factor", "zero_factor")},
        "effort": true["season_factor"],
        "variance_to_mean": pair["variance_to_mean"],
        "breeder_share": pair["breeder_observation_share"],
        "share_shape": true["beta_binomial_shape"],
        "birth": true["birth_observation"],
    }


def penguin_truth():
    true = truth("penguins")
    return {
        "survival": {season: np.exp(-m) for season, m in true["mortality"].items()},
        "breeding_success_mean": true["breeding_success"],
        "breeding_success_residual": true["breeding_residual"],
        **{name: true[name] for name in ("initial_number", "initial_decay", "resighting", "tagged")},
    }
