"""Copies and pickles of the public objects."""

import copy
import pickle
import subprocess
import sys

import pandas as pd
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


@pytest.mark.filterwarnings("ignore::resight.ResightWarning")  # the run is short
@pytest.mark.parametrize("kind", ["fit", "maximum"])
def test_a_result_that_has_been_used_can_be_pickled(kind):
    """Its mortality, recovery and fidelity are rates that hold functions."""
    design = entries(30, 5).replace(deaths=pd.DataFrame({"animal": [], "season": []}))
    truth = {"survival": 0.7, "detection": 0.5, "reporting": 0.4, "fidelity": 0.8}
    model = rs.MultistateModel(rs.MultistateModel(design, fidelity="1").simulate(truth, seed=0), fidelity="1")
    result = model.fit(1, draws=100, progress=False) if kind == "fit" else model.maximize()

    def use(one):
        return [str(shown) for shown in (one.summary(), one.check(), one.table("fidelity"), one.diagnose(), one)]

    before = use(result)
    assert use(pickle.loads(pickle.dumps(result))) == before


def test_an_average_that_has_been_used_can_be_pickled():
    """The derived quantities in its tables hold functions."""
    counts = {"1111": 20, "1101": 8, "1100": 9, "1000": 10, "0111": 12, "0110": 5, "0011": 9, "0010": 4, "0001": 14}
    study = rs.read_study(pd.DataFrame({"ch": list(counts), "freq": list(counts.values())}))
    average = rs.average({rate: rs.load_model("pradel", study, survival=rate).maximize() for rate in ("1", "trend")})
    before = average.table()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(average)).table(), before)
