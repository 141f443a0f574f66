import pytest
from inside import likelihood_of

import resight as rs
from resight.api.catalogue import bundled


@pytest.mark.parametrize("name", [name for name in bundled() if name.startswith("sealion")])
def test_sea_lion_models_keep_the_reports_priors(name):
    parameters = rs.load_model(name, rs.example("sea_lions")).parameters
    demography = parameters[
        parameters["parameter"].str.match("survival|breeding") & ~parameters["parameter"].str.endswith("effect")
    ]
    assert set(demography["prior"]) == {"Normal(0, 3.78)", "Uniform(0, 10)"}
    knots = parameters.query("parameter == 'survival_knot_effect'")["level"].tolist()
    assert (
        len(knots) == (5 if name.endswith("all") else 4 if "spline" in name else 0) and "breeder, knot 4" not in knots
    )
    assert (parameters["parameter"] == "survival_knot_sd").sum() == ("spline" in name)


def test_the_example_is_simulated_and_has_probable_breeders():
    study = rs.example("sea_lions")
    assert study.simulated and len(study.animals) == 2133
    strict, liberal = (
        likelihood_of(rs.load_model("breeding", study, breeder=kind)).data.record["status"]
        for kind in ("strict", "liberal")
    )
    assert (liberal > strict).sum() == (study.sightings["status"] == "probable").sum() > 50
