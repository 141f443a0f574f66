import numpy as np
import pandas as pd
import pytest
from inside import estimates_of, fit_at, likelihood_of, vector_of
from studies import breeders, cjs, entries, quick_fit, quietly

import resight as rs
from resight.api.examples import sea_lion_design
from resight.model.demography.life_cycle import LifeCycle
from resight.model.demography.schedule import Schedule
from resight.projection.renewal import equilibrium

SETTINGS = {"survival": "0 + age_class:state", "age_classes": [0, 4], "first_breeding_age": 4}
TRUTH = {
    "survival": {"0-3, nonbreeder": 0.8, "4+, nonbreeder": 0.9, "4+, breeder": 0.95},
    "breeding": {"nonbreeder": 0.3, "breeder": 0.7},
    "detection": 0.02,
}


@pytest.fixture(scope="module")
def study():
    design = sea_lion_design(np.random.default_rng(0), 0.3)
    return rs.BreedingModel(design.replace(sightings=design.sightings.drop(columns="tags")), **SETTINGS).simulate(
        TRUTH, seed=0
    )


@pytest.fixture(scope="module")
def best(study):
    return rs.BreedingModel(study, **SETTINGS).maximize()


def test_growth_equals_a_long_simulation_of_individuals(best):
    survival, breeding = best.predict("survival").fillna(0).values, best.predict("breeding").values
    rng, age, bred, sizes = np.random.default_rng(0), np.arange(100_000) % 10, np.zeros(100_000, int), []
    for _ in range(70):
        alive = rng.random(len(age)) < survival[(age >= 4) * 1, bred]
        age = age[alive] + 1
        bred = (age >= 4) * (rng.random(len(age)) < breeding[bred[alive]])
        pups, females = bred.sum(), len(age)
        daughters = np.zeros(rng.binomial(pups, 0.5 * 0.9), int)
        age, bred = np.append(age, daughters), np.append(bred, daughters)
        sizes.append(len(age))
    growth = best.growth(survival_to_tagging=0.9)
    assert growth["growth_rate"].item() == pytest.approx((sizes[-1] / sizes[-41]) ** (1 / 40), abs=0.001)
    assert growth["females_per_pup"].item() == pytest.approx(females / pups, rel=0.02)
    assert growth["stable_structure"].sel(age=2).sum().item() == pytest.approx((age == 2).mean(), rel=0.03)
    assert "apparent" in growth.attrs["cautions"] and "tag loss" in growth.attrs["cautions"]


def life_of(model):
    return LifeCycle.checked(likelihood_of(model).vital_rates, 0.5, None, {})


def typical_rates(model, x):
    return Schedule.for_life(life_of(model)).typical(likelihood_of(model).layout.split(x))


@pytest.mark.parametrize(("age", "state"), [(0, 0), (3, 0), (6, 1), (19, 0)])
def test_elasticities_equal_finite_differences(best, age, state):
    life, growth = life_of(best.model), best.growth()
    for k, name in enumerate(["survival", "breeding"]):
        rates = typical_rates(best.model, np.tile(estimates_of(best), (2, 1)))
        rates[k][:, age, state] *= np.exp([1e-5, -1e-5])
        up, down = np.log(equilibrium(life, rates)[0])
        assert growth[f"{name}_elasticity"][age, state].item() == pytest.approx((up - down) / 2e-5, abs=1e-8)


def test_projection(best, study):
    rate = best.growth()["growth_rate"].item()
    steady = fit_at(best.model, best.parameters).project(10, 1000, bycatch=[0, 30], draws=2)["females"].isel(draw=0)
    np.testing.assert_allclose(steady.sel(bycatch=0), 1000 * rate ** np.arange(11))
    assert 25 < (steady[0, 1] - steady[1, 1]).item() < 30  # some would have died anyway
    fit = quick_fit(rs.BreedingModel(study, **SETTINGS | {"survival": "0 + age_class:state + (1 | season)"}))
    projection = fit.project(20, 1000, bycatch=[0, 20, 200], draws=600)
    assert (
        projection["chance_of_decline"][0]
        < projection["chance_of_decline"][1]
        < projection["chance_of_decline"][2]
        == 1
    )
    yearly = np.diff(np.log(projection["females"].sel(bycatch=0)), axis=1)
    assert yearly.std(1).mean() > 0.005 and rs.plot(projection).axes[0].has_data()


def test_a_pupping_fit_needs_its_tag_loss():
    best = quietly(rs.PuppingModel(rs.example("pupping")).maximize)
    with pytest.raises(rs.InputError, match="tag_loss"):
        best.growth()
    rates = [best.growth(tag_loss=loss)["growth_rate"].item() for loss in (0, 0.02)]
    assert rates[1] == pytest.approx(rates[0] / 0.98, abs=0.002)
    with pytest.raises(rs.InputError, match="needs breeding"):
        rs.MultistateModel(cjs()).maximize().growth()


def test_pup_counts_narrow_growth_and_a_conflict_is_flagged(study):
    alone, life = quick_fit(rs.BreedingModel(study, **SETTINGS)), rs.BreedingModel(study, **SETTINGS)
    rate = equilibrium(life_of(life), typical_rates(life, vector_of(life, TRUTH)[None]))[0].item()
    fits = []
    for trend in (rate, rate - 0.08):
        pups = 2000 * trend ** np.arange(14) * np.random.default_rng(0).lognormal(0, 0.04, 14)
        fits.append(
            quick_fit(
                rs.PupCountModel(
                    study.replace(counts=pd.DataFrame({"season": range(1998, 2012), "pups": pups})), **SETTINGS
                )
            )
        )
    joint = fits[0].growth()["growth_rate"]
    assert joint.std() < 0.7 * alone.growth()["growth_rate"].std() and abs(joint.mean() - rate) < 3 * joint.std()
    assert ["disagree" in " ".join(fit.diagnose()) for fit in fits] == [False, True]
    assert fits[0].check(100)["passed"].all() and fits[0].plot("pup_counts").axes[0].has_data()


def test_a_season_covariate_counts_as_often_as_its_seasons(study):
    rare = study.replace(seasons=study.seasons.assign(epidemic=study.seasons["season"] == 2002))
    best = rs.BreedingModel(rare, **SETTINGS | {"survival": "0 + age_class:state + epidemic"}).maximize()
    survival = typical_rates(best.model, estimates_of(best))[0]
    assert survival[5, 1] == pytest.approx(best.predict("survival", age=5, state="breeder").values @ [12 / 13, 1 / 13])


def test_pup_counts_join_a_study_whose_first_seasons_have_no_adults(study):
    young = study.select(birth_season=range(1998, 2007)).replace(
        counts=pd.DataFrame({"season": range(1998, 2012), "pups": 900})
    )
    model = rs.PupCountModel(young, **SETTINGS | {"survival": "0 + age_class:state + (0 + state | season)"})
    truth = TRUTH | {"survival_season_sd": 0.1, "initial_pups": 900, "count_error": 0.01}
    assert model.simulate(truth, seed=0).counts["pups"][0] == pytest.approx(900, rel=0.05)


def test_pups_are_not_taken_to_survive_like_the_others_against_the_data(study):
    truth = TRUTH | {"survival": lambda cells: np.where(cells["age"] == 0, 0.4, 0.9)}
    harsh = rs.BreedingModel(study, survival="C(age == 0)", first_breeding_age=4).simulate(truth, seed=0)
    with pytest.raises(rs.InputError, match="shows that they do not"):
        rs.BreedingModel(harsh, first_breeding_age=4).maximize().growth()


@pytest.mark.parametrize("survival", ["0 + state", "C(age == 0)", "age", "previous_state"])
def test_nor_where_no_pup_was_marked_whatever_the_formula(survival):
    model = rs.BreedingModel(breeders(), survival=survival, counts="zero_inflated_binomial", independent_tags=True)
    best = quietly(model.maximize)
    with pytest.raises(rs.InputError, match="no animal is known to have been marked as one"):
        best.project(5, 100, survival_to_tagging=0.9)


def test_a_survival_of_pups_from_another_study_stands_in():
    model = rs.BreedingModel(breeders(), survival="1", breeding="1", first_breeding_age=1, independent_tags=True)
    fit = fit_at(model, {"survival": 0.9, "breeding": 0.6, "detection": 0.2, "tag_loss": 0.1})
    leslie = np.array([[0.4 * 0.6 * 0.5, 0.9 * 0.6 * 0.5], [0.4, 0.9]])
    assert fit.growth(pup_survival=0.4)["growth_rate"].mean() == pytest.approx(np.linalg.eigvals(leslie).max())
    with pytest.raises(rs.InputError, match="pup_survival must be above 0"):
        fit.growth(pup_survival=40)


@pytest.mark.parametrize("survival", ["1", "I(age >= 5)"])
def test_nor_where_the_pups_are_a_few_among_older_animals(survival):
    animals = breeders().animals
    is_pup = np.arange(len(animals)) < 20
    young = breeders().sightings["animal"].isin(animals["animal"][is_pup])
    study = breeders().replace(
        animals=animals.assign(birth_season=animals["first_season"].where(is_pup, animals["birth_season"])),
        sightings=breeders().sightings.assign(status=lambda rows: rows["status"].mask(young, "nonbreeder")),
    )
    model = rs.BreedingModel(study, survival=survival, counts="zero_inflated_binomial", independent_tags=True)
    with pytest.raises(rs.InputError, match="Only 20 of those"):
        quietly(model.maximize).growth()


def test_nor_where_a_class_of_the_young_hides_the_pups_losses():
    design = entries(300, status=["nonbreeder"])
    births = design.animals["first_season"] - np.arange(len(design.animals)) % 3
    truth = {"survival": lambda cells: np.where(cells["age"] == 0, 0.5, 0.9), "breeding": 0.6, "detection": 0.6}
    model = rs.BreedingModel(design.replace(animals=design.animals.assign(birth_season=births)), survival="C(age == 0)")
    study = model.simulate(truth, seed=0)
    with pytest.raises(rs.InputError, match="The check pup_survival shows that they do not"):
        rs.BreedingModel(study, survival="I(age >= 4)").maximize().growth()
    assert rs.BreedingModel(study, survival="C(age == 0)").maximize().check()["passed"].all()


@pytest.mark.parametrize(("rate", "check"), [("survival", "m_array"), ("breeding", "breeders_by_season")])
def test_good_and_bad_years_are_not_projected_as_alike(rate, check):
    design = entries(300, status=["nonbreeder", "breeder"])
    truth = {"survival": 0.8, "breeding": 0.6, "detection": 0.7}
    truth[rate] = lambda cells: np.where(cells["season"].astype(int) % 2, 0.9, 0.5)
    study = rs.BreedingModel(design, **{rate: "season"}).simulate(truth, seed=0)
    alike, varying = (
        rs.BreedingModel(study, **settings).maximize() for settings in ({rate: "trend"}, {rate: "season"})
    )
    with pytest.raises(rs.InputError, match=f"{rate} has no good and bad years, and the check {check} fails"):
        alike.project(5, 100, pup_survival=0.5)
    assert varying.project(5, 100, pup_survival=0.5)["females"].sel(year=5).std() > 5
