"""The files of MARK and E-SURGE, read and written."""

import numpy as np
import pandas as pd
import pytest
from files import histories, save, with_warnings
from inside import likelihood_of
from studies import cjs

import resight as rs


def test_marks_dot_makes_that_animals_detection_zero(tmp_path):
    study = rs.read_study(save(tmp_path, "1.10 1; / 1010 1; / 111. 1; / .111 1;", "a.inp"))
    assert histories(study) == ["1.10", "1010", "111.", ".111"]
    s, p = 0.8, 0.3
    by_hand = [s * s * p * (1 - s * p), s * (1 - p) * s * p * (1 - s * p), (s * p) ** 2, (s * p) ** 2]
    np.testing.assert_allclose(
        np.exp(rs.MultistateModel(study).log_likelihood({"survival": s, "detection": p})), by_hand
    )
    certain = rs.MultistateModel(study).simulate({"survival": 1, "detection": 1}, seed=0)
    assert histories(certain) == ["1.11", "1111", "111.", ".111"]
    model = rs.MultistateModel(study)
    assert likelihood_of(model).data.outcomes(np.full((1, 2), 40.0), np.random.default_rng(0)).tolist() == [
        [2, 3, 2, 2]
    ]
    for path in (tmp_path / "b.inp", tmp_path / "tables"):
        study.write(path)
        assert rs.read_study(path) == study


def test_group_labels(tmp_path):
    study = rs.read_study(
        save(tmp_path, "glabel(1)=North; / GLABEL(2) = Far south; / 1100 2 1; / 1010 3 0; / 0110 1 4;", "a.inp")
    )
    assert study.animals["group"].value_counts().to_dict() == {"North": 6, "Far south": 5}


def test_a_weight_is_not_a_head_count(tmp_path):
    path = save(tmp_path, "110101 1 52; / 100100 1 48; / 011100 2 61; / 010001 1 55;", "a.inp")
    with pytest.raises(rs.InputError, match="groups or covariates"):
        rs.read_study(path)
    assert len(rs.read_study(path, covariates="weight").animals) == 5
    assert "some may be covariates" in with_warnings(save(tmp_path, "1100 2 1; / 1010 3 2; / 0110 1 4;", "a.inp"))[1]


def test_esurge_groups_are_factors_and_stay_so(tmp_path):
    path = save(
        tmp_path, "H: H: H: S: $COV:site COV:mass / 1 1 0 9 1 5 / 1 0 1 8 2 6 / 1 1 1 7 3 8 / 1 0 0 9 3 5", "a.txt"
    )
    study = rs.read_study(path)
    study.write(tmp_path / "tables")
    study.write(tmp_path / "b.inp")
    for one in (study, rs.read_study(tmp_path / "tables"), rs.read_study(tmp_path / "b.inp")):
        assert [len(rs.MultistateModel(one, survival=name).parameters) for name in ("site", "mass")] == [4, 3]


@pytest.mark.parametrize(
    ("labels", "seasons"),
    [("H:A1984 H: H:A1986", [1984, 1985, 1986]), ("H:99 H:00 H:03", [1999, 2000, 2003]), ("H: H: H:", [1, 2, 3])],
)
def test_esurge_season_labels(tmp_path, labels, seasons):
    assert (
        rs.read_study(save(tmp_path, f"{labels} S: / 1 1 0 9 / 0 1 1 2", "a.txt")).seasons["season"].tolist() == seasons
    )


def test_labels_that_do_not_fit_are_questioned(tmp_path):
    assert "set seasons" in with_warnings(save(tmp_path, "H:1984 H: H:1989 S: / 1 1 0 9", "a.txt"))[1]


def test_what_is_written_suits_mark(tmp_path):
    animals, count = cjs().animals, len(cjs().animals)
    wide = {f"measure_{k}": np.random.default_rng(k).normal(size=count) for k in range(20)}
    animals = animals.assign(**wide, weight=animals["weight"].mask(animals.index == 3), note=animals["animal"] + "?")
    status = np.resize(["site A?", "site B", None], len(cjs().sightings))
    study = cjs().replace(animals=animals, sightings=cjs().sightings.assign(status=status))
    with pytest.warns(rs.ResightWarning, match=r"weight \(it has missing.*note \(it makes too many.*unrecorded state"):
        study.write(tmp_path / "a.inp")
    text = (tmp_path / "a.inp").read_text()
    assert max(map(len, text.splitlines())) <= 240 and "?" not in text and not {".", ".;"} & set(text.split())
    again = rs.read_study(tmp_path / "a.inp")
    pd.testing.assert_frame_equal(again.sightings, study.sightings)
    assert again == study.replace(animals=animals.drop(columns=["weight", "note"]))


def test_words_about_groups_do_not_overrule_the_fields(tmp_path):
    path = save(tmp_path, "/* Wolves from 3 groups */ / 1101 1 1 4; / 1000 1 0 2; / 0110 1 1 3;", "a.inp")
    assert len(with_warnings(path)[0].animals) == 3


def test_odd_states_survive_writing(tmp_path):
    sightings = {"animal": list("aabb"), "season": [1, 3, 1, 2], "status": ["0", "dead", "not seen", "0"]}
    study = rs.Study({"animal": ["a", "b"], "first_season": [1, 1]}, sightings, {"season": [1, 2, 3]})
    for path in (tmp_path / "tables", tmp_path / "a.inp"):
        study.write(path)
        assert with_warnings(path)[0] == study


def test_a_covariate_that_is_headed_twice_is_named(tmp_path):
    path = save(tmp_path, "H:1 H:2 S: $COV:sex $COV:sex\n1 1 2 1 1\n1 0 3 2 2\n", "a.txt")
    with pytest.raises(rs.InputError, match="two covariates called sex"):
        rs.read_study(path)
