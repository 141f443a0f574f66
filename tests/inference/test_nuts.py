"""However the kernel reaches nutpie, and whatever nutpie's version lacks, the posterior is the same."""

import numpy as np
import nutpie
import pytest
import xarray as xr
from studies import cjs, entries, quick_fit

import resight as rs
from resight.api.catalogue import bundled
from resight.api.model import spec_of
from resight.files import read_toml
from resight.inference.mcmc import nuts
from resight.report.text import methods


class Changed:
    def __init__(self, renamed):
        pass


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr("nutpie.compile_pymc.CompiledPyMCModel"),
        lambda patch: patch.setattr("nutpie.compile_pymc.CompiledPyMCModel", Changed),
        lambda patch: patch.setattr("nutpie.compile_pymc.CompiledPyMCModel", dict),
        lambda patch: patch.setattr(nutpie, "__version__", "0.99.0"),
    ],
    ids=["removed", "other arguments", "other methods", "untried version"],
)
def test_a_change_to_nutpies_private_class_changes_no_draw(change, monkeypatch):
    expected, public, used = quick_fit(rs.MultistateModel(cjs())), nuts.from_pyfunc, []
    monkeypatch.setattr(nuts, "from_pyfunc", lambda *given, **named: used.append(1) or public(*given, **named))
    change(monkeypatch)
    xr.testing.assert_equal(quick_fit(rs.MultistateModel(cjs())).idata["posterior"], expected.idata["posterior"])
    assert used


def test_a_nutpie_without_our_options_samples_without_them(monkeypatch):
    expected = rs.MultistateModel(cjs()).fit(1, progress=False).summary()
    monkeypatch.setattr(nuts, "_MIN_SIZE_FOR_EXACT_NORMAL", 0)
    monkeypatch.setattr(nuts, "_EXACT_NORMAL_OPTIONS", {"no_such_option": True})
    found = rs.MultistateModel(cjs()).fit(1, progress=False).summary()
    assert (abs(found["median"] - expected["median"]) < 0.1 * expected["sd"]).all()


def test_the_tails_of_a_normal_posterior_mix(monkeypatch):
    monkeypatch.setattr(
        nuts, "_MIN_SIZE_FOR_EXACT_NORMAL", 0
    )  # unchecked, exact trajectories would only mirror each draw
    draws = rs.MultistateModel(cjs()).fit(1, progress=False).predict("survival").to_numpy()
    distance = abs(draws - np.median(draws))
    assert np.corrcoef(distance[:, 1:].ravel(), distance[:, :-1].ravel())[0, 1] < 0.5


def test_a_plateau_gets_long_trajectories_unless_the_user_says_otherwise():
    def sampler(degree, **given):
        survival = f"spline(since_marking, knots=[2], degree={degree})"
        found = spec_of(rs.MultistateModel(cjs(), survival=survival, sampler=given)).sampler
        return found.min_depth, found.target_accept

    assert [sampler(1), sampler(2)] == [(0, 0.9), (6, 0.98)]
    assert [sampler(2, min_depth=1), sampler(2, max_depth=4, target_accept=0.8)] == [(1, 0.98), (4, 0.8)]


@pytest.fixture(scope="module")
def many_parameters():
    study = rs.MultistateModel(entries(300, 30)).simulate({"survival": 0.8, "detection": 0.6}, seed=1)
    return rs.MultistateModel(study, survival="0 + season", detection="(1 | season)")


def test_only_an_old_fit_is_said_to_have_had_short_trajectories(tmp_path):
    fit = quick_fit(rs.MultistateModel(cjs()))
    assert "limited to" not in methods._sampling(fit._result)
    fit._result.idata["sample_stats"].attrs["most_steps"] = 7
    fit.save(tmp_path / "fit.nc")
    assert "limited to 7 steps" in methods._sampling(rs.load_fit(tmp_path)._result)


def test_a_max_depth_that_the_user_sets_is_still_warned_of(many_parameters):
    model = rs.MultistateModel(
        many_parameters.study, survival="0 + season", detection="(1 | season)", sampler={"max_depth": 2}
    )
    with pytest.warns(rs.ResightWarning, match="maximum tree depth"):
        model.fit(1, progress=False)


def test_no_bundled_model_has_sampler_settings_of_its_own():
    assert [name for name, path in bundled().items() if "sampler" in read_toml(path)] == []
