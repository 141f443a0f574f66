"""The comments here are invented, and their codings model-labelled from the report's table of behaviours."""

import pandas as pd
import pytest

import resight as rs

CODINGS = {
    "birth": ["Giving birth", "gave BIRTH 10:15", "with stillbirth", "w/ dead pup", "pup dead", "still-born pup"],
    "birth_only": ["Branded", "cow branded"],
    "breeder": [
        "Nursing pup",
        "nurs. her pup",
        "W/PUP",
        "with a small pup",
        "calling",
        "no pup, calling",
        "not nursing but with pup",
        "with yearling; nursing pup",
    ],
    "observation": [
        "nursing yearling",
        "Nurs yrlg",
        "suckling from cow",
        "pregnant",
        "no pup",
        "not with pup",
        "w/o pup",
        "with pup?",
        "not nursing",
        "no birth",
        "branded as pup",
        "branded cow asleep",
        "asleep",
        "",
        "about to give birth",
        "not dead",
        "with no pup",
    ],
    "dead": ["DEAD", "found dead on beach"],
}


@pytest.mark.parametrize("kind", CODINGS)
def test_default_rules(kind):
    table = rs.code_comments(CODINGS[kind])
    assert table.loc[table["counts_as"] != kind, "comment"].tolist() == []


def test_comments_become_counts_and_are_listed(tmp_path):
    comments = ["nursing", "nursing", "asleep", "dead pup", "found dead"]
    raw = pd.DataFrame({"animal": "a", "date": pd.date_range("2001-06-01", periods=5), "Notes": comments})
    with pytest.warns(rs.ResightWarning, match="dead: a"):
        study = rs.read_study(raw, columns={"comment": "Notes"}, deaths_after_last=True)
    assert study.deaths.values.tolist() == [["a", 2001]]
    assert study.sightings[["observations", "breeder_observations", "birth"]].values.tolist() == [[4, 2, 1]]
    assert study.audit.comments.set_index("comment").loc[["nursing", "asleep"], ["count", "rule"]].values.tolist() == [
        [2, "breeder behaviour"],
        [1, "no rule"],
    ]
    (tmp_path / "rules.toml").write_text('[[rule]]\nname = "mine"\ncounts_as = "breeder"\nphrases = ["asleep"]\n')
    mine = rs.read_study(raw, columns={"comment": "Notes"}, comment_rules=str(tmp_path / "rules.toml"))
    assert mine.sightings[["observations", "breeder_observations", "birth"]].values.tolist() == [[5, 1, 0]]


def test_a_misspelt_key_in_a_rule_is_named(tmp_path):
    (tmp_path / "rules.toml").write_text('[[rule]]\nname = "mine"\ncounts_as = "breeder"\nphrase = ["asleep"]\n')
    with pytest.raises(rs.InputError, match="'phrase'.*Did you mean 'phrases'"):
        rs.code_comments(["asleep"], tmp_path / "rules.toml")
