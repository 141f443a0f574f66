"""Known fates: counted by hand, and against SciPy's Kaplan-Meier estimate. The histories are invented."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import resight as rs

HISTORIES = {"10101010": 9, "10110000": 3, "11000000": 2, "10100000": 4, "10101011": 2, "10101100": 1}


def read(histories, **columns):
    return rs.read_study(
        pd.DataFrame({"ch": histories.keys(), "freq": histories.values()} | columns), layout="known_fate"
    )


def test_staggered_entry_censoring_and_gaps_count_only_the_watched_intervals():
    histories = HISTORIES | {"00101011": 3, "10001010": 5, "10000011": 2, "00001000": 6}
    pairs = [history[k : k + 2] for history, count in histories.items() for k in range(0, 8, 2) for _ in range(count)]
    lived, died = pairs.count("10"), pairs.count("11")
    best = rs.load_model("known_fate", read(histories)).maximize()
    share = lived / (lived + died)
    assert best.predict("survival") == pytest.approx(share) and best.sample_size == lived + died
    assert best.minus2_log_likelihood == pytest.approx(-2 * (lived * np.log(share) + died * np.log(1 - share)))
    assert best.derived()["study_survival"] == pytest.approx(share**4)
    assert best.check(100)["passed"].all()


def test_survival_by_season_is_kaplan_meier():
    ends = [(len(history.rstrip("0")) + 1) // 2 for history, count in HISTORIES.items() for _ in range(count)]
    lived = [
        "11" not in (history[k : k + 2] for k in range(0, 8, 2)) for history, n in HISTORIES.items() for _ in range(n)
    ]
    expected = stats.ecdf(stats.CensoredData.right_censored(ends, lived)).sf.evaluate(range(5))
    best = rs.load_model("known_fate", read(HISTORIES), survival="season").maximize()
    np.testing.assert_allclose(best.derived()["cumulative_survival"], expected, atol=1e-6)
    model, steps = best.plot("kaplan_meier").axes[0].lines
    np.testing.assert_allclose([model.get_ydata(), steps.get_ydata()], [expected, expected], atol=1e-6)


def test_each_group_has_its_own_survival_over_the_study():
    study = read(HISTORIES, sex=["F", "F", "M", "M", "M", "F"])
    study = study.replace(seasons=study.seasons.assign(midpoint=[1, 2, 2.5, 4]))
    best = rs.load_model("known_fate", study, survival="sex", last_interval=2).maximize()
    np.testing.assert_allclose(best.derived()["study_survival"], best.predict("survival") ** 5)
    assert [axes.get_title("left") for axes in best.plot("kaplan_meier").axes] == ["sex F", "sex M"]


def test_a_summary_gives_the_same_as_its_histories(tmp_path):
    (tmp_path / "a.inp").write_text("known fate group=1;\n21 2;\n19 3;\n12 1;\n11 2;\n")
    models = [rs.load_model("known_fate", study) for study in (rs.read_study(tmp_path / "a.inp"), read(HISTORIES))]
    summary, whole = (model.maximize() for model in models)
    assert summary.aicc == pytest.approx(whole.aicc)
    assert "death_seasons" in summary.check(100).index  # which it would not be, were each replicate bound to its fate


def test_an_animal_that_vanishes_is_named():
    study = read(HISTORIES)
    with pytest.raises(rs.InputError, match=r"(?s)animal 15 in 4: not seen.*last_season"):
        rs.load_model("known_fate", study.replace(animals=study.animals.drop(columns="last_season")))


def test_a_design_of_known_fates():
    pattern = rs.load_model("known_fate", read(HISTORIES | {"10001010": 5}))
    found = rs.design_study(pattern, {"survival": 0.8}, 100, 5, replicates=5, only="survival", cores=1, progress=False)
    assert found.failures.empty and abs(found.table["bias"].item()) < 0.025


def radio_tagged(seed, gaps):
    """Simulated, with a survival of 0.85. A gap shows only if the animal lives through it and is watched again."""
    rng, made = np.random.default_rng(seed), []
    for lives, away in zip(rng.geometric(0.15, 600), rng.random((600, 7)) < gaps, strict=True):
        pairs = ["00" if away[t] and 0 < t < 6 else "10" if t < lives - 1 else "11" for t in range(min(lives, 7))]
        made.append("".join(pairs).ljust(14, "0"))
    return read(pd.Series(made).value_counts().to_dict())


def test_replicates_come_back_from_the_real_gaps():
    assert rs.load_model("known_fate", radio_tagged(0, gaps=0.2)).maximize().check(100)["passed"].all()


def test_those_that_vanish_while_no_death_is_sought_are_not_at_risk():
    study = read({"101010": 6, "110000": 2, "101100": 4, "101011": 2})
    study = study.replace(
        deaths=study.deaths.query("season != 2"), seasons=study.seasons.assign(deaths_sought=[1, 0, 1])
    )
    steps = rs.load_model("known_fate", study).maximize().plot("kaplan_meier").axes[0].lines[-1]
    np.testing.assert_allclose(steps.get_ydata(), [1, 12 / 14, 12 / 14, 12 / 14 * 6 / 8])
