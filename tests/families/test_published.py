"""Answers from outside: the reference study, program MARK, E-SURGE and NIMBLE."""

import numpy as np
import pandas as pd
import pytest
from references import sea_lion_truth, shared

import resight as rs


def test_sea_lion_likelihood_of_each_animal():
    folder = shared("reference/sea_lions")
    found = rs.load_model("sealion_classes_zib", rs.read_study(folder)).log_likelihood(sea_lion_truth())
    expected = pd.read_csv(folder / "log_likelihood_at_truth.csv", index_col="animal")["log_likelihood"]
    np.testing.assert_allclose(found.sel(animal=expected.index.tolist()), expected, atol=1e-8, rtol=0)


@pytest.fixture
def dippers():
    return rs.read_study(shared("data/dipper/dipper.inp"))


@pytest.mark.parametrize(
    ("survival", "detection", "deviance", "aicc"),
    [
        ("1", "1", 666.8377, 670.8660),
        ("season", "1", 659.7301, 673.9980),
        ("1", "season", 664.4802, 678.7481),
        ("flood", "1", 660.1028, 666.1597),
    ],
)
def test_dippers_as_in_mark(dippers, survival, detection, deviance, aicc):
    best = rs.MultistateModel(
        dippers, survival=survival, detection=detection, variables={"flood": "season in [2, 3]"}
    ).maximize()
    assert (best.minus2_log_likelihood, best.aicc) == pytest.approx((deviance, aicc), abs=2e-4)
    if survival == "flood":
        np.testing.assert_allclose(best.predict("survival"), [0.607096, 0.468827], atol=1e-5)


@pytest.mark.parametrize("file", ["dipper.inp", "dipper.csv", "ed.txt"])
def test_dipper_estimates_and_errors_from_each_file(file):
    best = rs.load_model("cjs", rs.read_study(shared(f"data/dipper/{file}"))).maximize()
    assert best.minus2_log_likelihood == pytest.approx(666.8377, abs=1e-4)
    assert rs.MultistateModel(best.study).maximize().predict("survival").dims == ()
    np.testing.assert_allclose(
        best.summary()[["estimate", "se"]], [[0.560243, 0.025133], [0.902584, 0.028586]], atol=1e-5
    )


def test_last_dipper_rates_are_confounded(dippers):
    model = rs.MultistateModel(dippers, survival="season", detection="season")
    with pytest.warns(rs.ResightWarning, match=r"confounded.*: survival\[6\], detection\[7\]\."):
        best = model.maximize()
    assert best.minus2_log_likelihood == pytest.approx(656.9502, abs=1e-4)
    assert best.parameter_count == 11
    with pytest.warns(rs.ResightWarning) as caught:
        model.fit(1, progress=False)
    assert any("survival[6], detection[7]." in str(warning.message) for warning in caught)


def rates(result, *more):
    def value(*args, **kwargs):
        found = result.predict(*args, **kwargs)
        return found.mean(["chain", "draw"]) if "draw" in found.dims else found

    moves = [value("transition", state=a, to_state=b) for a, b in ((1, 2), (2, 1))]
    return np.hstack([value("survival"), value("detection"), *moves, *map(value, more)])


def test_shearwaters_maximum_and_nimble_posterior():
    model = rs.load_model("multistate", rs.read_study(shared("data/shearwaters/titis.csv")))
    best = model.maximize()
    assert best.minus2_log_likelihood == pytest.approx(4699.7357, abs=1e-3)
    np.testing.assert_allclose(rates(best), [0.80099, 0.84883, 0.59711, 0.56252, 0.24944, 0.23862], atol=1e-4)
    np.testing.assert_allclose(rates(model.fit(1, progress=False)), [0.80, 0.85, 0.60, 0.56, 0.25, 0.24], atol=0.02)


def test_shearwaters_as_a_breeding_model():
    best = rs.load_model("breeding", rs.read_study(shared("data/shearwaters/tables"))).maximize()
    assert best.minus2_log_likelihood == pytest.approx(4699.7357, abs=1e-3)
    np.testing.assert_allclose(best.predict("breeding"), [0.23862, 1 - 0.24944], atol=1e-4)


def test_uncertain_shearwaters_as_in_e_surge():
    study = rs.read_study(shared("data/shearwaters/titis_with_uncertainty.csv"), unknown=3)
    best = rs.MultistateModel(study, assignment="0 + state").maximize()
    assert best.minus2_log_likelihood == pytest.approx(7064.6691, abs=1e-3)
    expected = [0.814037, 0.837490, 0.564644, 0.597719, 0.219402, 0.226472, 0.704218, 0.295782, 0.187797, 0.737576]
    np.testing.assert_allclose(rates(best, "initial_state", "assignment"), expected, atol=1e-4)


def test_geese():
    best = rs.load_model("multistate", rs.read_study(shared("data/geese/geese.inp"))).maximize()
    assert best.minus2_log_likelihood == pytest.approx(73693.2674, abs=1e-3)
    np.testing.assert_allclose(rates(best)[:6], [0.65391, 0.68489, 0.67110, 0.47148, 0.40805, 0.33801], atol=1e-4)


def test_california_sea_lions_with_left_and_right_tags():
    study = rs.read_study(shared("data/california_sea_lions"))
    best = rs.BreedingModel(study, survival="0 + age_class", age_classes=[0, 1]).maximize()
    assert best.minus2_log_likelihood == pytest.approx(4302.4827, abs=1e-3)
    loss = [best.predict("tag_loss", tags=a, to_tags=b) for a, b in ((2, 2), (2, 0), (1, 1))]
    found = np.hstack([best.predict("survival"), best.predict("detection"), *loss])
    np.testing.assert_allclose(found, [0.57527, 0.86320, 0.61503, 0.82407, 0, 0.27585], atol=1e-4)
    assert best.summary().loc["tag_loss[tags=2, to_tags=0]", "note"] == "boundary"
