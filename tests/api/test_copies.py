"""Copies and pickles of the public objects."""

import copy
import pickle
import subprocess
import sys

import pymc as pm
import pytest
from studies import cjs, entries

import resight as rs


class Labelled(rs.MultistateModel):
    def __init__(self, study, **settings):
        super().__init__(study, **settings)
        self.label = "mine"


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_subclass_keeps_its_own_attributes(duplicate):
    model = duplicate(Labelled(cjs(), survival="season"))
    assert type(model) is Labelled and model.label == "mine" and len(model.parameters) == 7


def test_a_copy_of_a_study_has_its_own_flags_and_keeps_the_users_attributes():
    study = entries()
    study.source = "my workbook"
    other = copy.copy(study)
    other.simulated = False
    assert study.simulated and other.source == "my workbook"


@pytest.mark.slow
def test_an_extended_model_has_the_same_density_in_another_process():
    model = rs.MultistateModel(entries(10, status=["A", "B", "C"]))  # its transitions have a prior of our own
    with model.pymc:
        pm.Normal("extra", 1, 2)
    code = "import pickle, sys; print(sum(pickle.load(sys.stdin.buffer).pymc.point_logps().values()))"
    there = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(model), capture_output=True, check=True)
    assert float(there.stdout) == pytest.approx(sum(model.pymc.point_logps().values()))


def test_a_fit_that_has_been_checked_can_be_pickled():
    fit = rs.MultistateModel(cjs()).fit(1, progress=False)
    checks = fit.check()
    assert str(pickle.loads(pickle.dumps(fit)).check()) == str(checks)
