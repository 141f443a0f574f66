"""Growth and projection use all of a model. Each expected value is from a matrix written out here."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from inside import estimates_of, fit_at, likelihood_of
from mixtures import Mixture
from scipy.optimize import approx_fprime
from scipy.special import expit, ndtri
from studies import quietly

import resight as rs

pytestmark = pytest.mark.usefixtures("checks_pass")

STATES = ["nonbreeder", "breeder"]
SETTINGS = {
    "survival": "0 + age_class",
    "age_classes": [0, 1],
    "first_breeding_age": 2,
    "breeding": "0 + state",
    "detection": "1",
}


@cache
def study():
    made = Mixture(frozenset({"states", "memory"}), 0).study(150)
    return made.replace(seasons=made.seasons.assign(food=[-2, -2, 1, 0.5, 0, 1, 0.5, 0]))


def maximum(**changes):
    return quietly(rs.BreedingModel(study(), **SETTINGS | changes).maximize)


def at(values, draws=1, **changes):
    """A fit whose every draw has these parameters."""
    model = rs.BreedingModel(study(), **SETTINGS | changes)
    x = likelihood_of(model).layout.join(
        {
            p.name: np.broadcast_to(values.get(p.name, 0.0), len(p.labels))
            for p in likelihood_of(model).layout.parameters
        }
    )
    return rs.Fit(
        model,
        xr.DataTree.from_dict(
            {"posterior": likelihood_of(model).layout.dataset(np.tile(x, (1, draws, 1)), "chain", "draw")}
        ),
    )


def rate_of(result, **variables):
    return result.growth(**variables)["typical_growth_rate"].item()


def eigenvalue(kinds):
    return abs(np.linalg.eigvals(matrix_of(kinds))).max()


def matrix_of(kinds):
    """Each kind of female has its share of pups, survival of pups and of the rest, and breeding by (before, now)."""
    matrix = np.zeros((5 * len(kinds),) * 2)
    for k, (_, pup, adult, breeds) in enumerate(kinds):
        matrix[5 * k + 1, 5 * k] = pup
        for before, now in np.ndindex(2, 2):
            column, b = 5 * k + 1 + 2 * before + now, np.broadcast_to(breeds, (2, 2))[before, now]
            matrix[[5 * k + 1 + 2 * now, 5 * k + 2 + 2 * now], column] = adult * (1 - b), adult * b
            matrix[::5, column] = adult * b / 2 * np.array([kind[0] for kind in kinds])
    return matrix


@pytest.mark.parametrize("formula", ["state + I(previous_state == 'breeder')", "state + bred_before"])
def test_memory(formula):
    best = maximum(breeding=formula, variables={"bred_before": "previous_state == 'breeder'"})
    breeds = [best.predict("breeding", previous_state=before, state=STATES).values for before in STATES]
    right = eigenvalue([(1, *best.predict("survival").values, np.array(breeds))])
    assert rate_of(best) == pytest.approx(right, abs=1e-9)
    certain = fit_at(best.model, best.parameters)
    assert certain.project(5, 100, draws=1)["females"][0, 0, -1].item() == pytest.approx(100 * right**5)
    with pytest.raises(rs.InputError, match="Leave out previous_state"):
        best.growth(previous_state="breeder")


def test_animal_effects():
    values = {
        "survival_age_class": [0.7, 2],
        "breeding_state": [0, 1],
        "survival_animal_sd": 0.3,
        "breeding_animal_sd": 1.5,
    }
    fit = at(values, survival="0 + age_class + (1 | animal)", breeding="0 + state + (1 | animal)")
    z, weights = np.polynomial.hermite_e.hermegauss(11)
    weights /= weights.sum()
    kinds = [
        (weights[i] * weights[j], *expit(np.array([0.7, 2]) + 0.3 * z[i]), expit(np.array([0, 1]) + 1.5 * z[j]))
        for i, j in np.ndindex(11, 11)
    ]
    assert rate_of(fit) == pytest.approx(eigenvalue(kinds), abs=1e-4)
    assert abs(rate_of(fit) - rate_of(at(values))) > 0.005
    assert fit.growth()["survival_elasticity"].sum().item() == pytest.approx(1)


def test_a_decline_that_ends_as_the_hardiest_is_refused_but_can_be_projected():
    fit = at(
        {"survival_age_class": [-1, 1], "breeding_state": -1, "survival_animal_sd": 1},
        survival="0 + age_class + (1 | animal)",
    )
    with pytest.raises(rs.InputError, match=r"\(1 \| animal\) in survival.*project"):
        fit.growth()
    z, weights = np.polynomial.hermite_e.hermegauss(15)
    matrix = matrix_of(
        [(w / weights.sum(), *expit(np.array([-1, 1]) + own), expit(-1)) for own, w in zip(z, weights, strict=True)]
    )
    older = np.arange(len(matrix)) % 5 > 0
    steady = np.linalg.solve(np.eye(len(matrix)) - matrix * older[:, None], np.kron(weights, [1, 0, 0, 0, 0]))
    right = 100 * (np.linalg.matrix_power(matrix, 5) @ steady)[older].sum() / steady[older].sum()
    assert fit.project(5, 100, draws=1)["females"][0, 0, -1].item() == pytest.approx(right, rel=1e-3)


def test_variables_that_follow_from_age():
    plain = maximum()
    assert rate_of(maximum(survival="C(since_marking == 0)")) == pytest.approx(rate_of(plain), abs=1e-5)
    variables = {"pup": "age == 0", "northern_adult": "age > 0 and site == 'north'"}
    best = maximum(survival="pup + northern_adult", variables=variables)
    pup, adult = (best.predict("survival", age=age, site="north").item() for age in (0, 3))
    assert rate_of(best, site="north") == pytest.approx(eigenvalue([(1, pup, adult, best.predict("breeding").values)]))
    for given, words in [({}, "varies with site"), ({"pup": 0, "site": "north"}, "Leave out pup")]:
        with pytest.raises(rs.InputError, match=words):
            best.growth(**given)


@pytest.mark.parametrize(("term", "seasons"), [("food", range(2001, 2008)), ("season", range(2002, 2008))])
def test_every_rate_is_from_the_same_seasons(term, seasons):
    """No tagged animal is old enough to breed after the first interval, so breeding has no estimate there."""
    best = maximum(survival="age_class + food", breeding=term)
    survival, breeding = (
        best.predict(rate, season=list(seasons)).mean("season").values for rate in ("survival", "breeding")
    )
    assert rate_of(best) == pytest.approx(eigenvalue([(1, *survival, breeding)]))
    assert f"start in {seasons[0]} to 2007" in best.growth().attrs["cautions"]


def long_run_rate(matrices):
    """Lyapunov's exponent of the product of these yearly matrices, as a rate."""
    females, logs = np.ones(5), []
    for matrix in matrices:
        females = matrix @ females
        logs.append(np.log(females.sum()))
        females /= females.sum()
    return np.exp(np.mean(logs[50:]))


@pytest.mark.parametrize("term", ["(1 | season)", "food"])
def test_growth_is_the_long_run_rate(term):
    """Over 35,000 years, whose effects are the quantiles of their distribution in a random order."""
    values = {"survival_age_class": [0.7, 2], "survival_season_sd": 0.8, "survival_food": 0.8}
    growth = at(values, survival=f"0 + age_class + {term}").growth()
    effects = ndtri((np.arange(35_000) + 0.5) / 35_000)
    if term == "food":
        effects = np.resize(study().seasons["food"][:-1], 35_000)
    effects = 0.8 * np.random.default_rng(0).permutation(effects)
    pup, adult = expit(0.7 + effects), expit(2 + effects)
    matrices = pup[:, None, None] * matrix_of([(1, 1, 0, 0.5)]) + adult[:, None, None] * matrix_of([(1, 0, 1, 0.5)])
    right = long_run_rate(matrices)
    assert growth["growth_rate"].item() == pytest.approx(right, abs=0.001)
    assert growth["typical_growth_rate"].item() > right + 0.01


def test_a_projection_from_a_maximum_has_the_error_of_its_estimates():
    """By the delta method, with the Hessian of the log-likelihood and the matrix written here."""
    best = maximum(breeding="1")
    likelihood, x = likelihood_of(best.model), estimates_of(best)

    def log_rate(x):
        theta = likelihood.layout.split(x)
        return np.log(eigenvalue([(1, *expit(theta["survival_age_class"]), expit(theta["breeding_intercept"]))]))

    slopes = approx_fprime(x, log_rate)
    error = np.sqrt(slopes @ np.linalg.solve(-likelihood.density.program.hessian(x), slopes))
    females = best.project(1, 1, draws=4000)["females"][0, :, 1]
    assert np.log(females).std() == pytest.approx(error, rel=0.05)


def test_a_maximum_on_a_boundary_gives_no_chance_of_decline():
    rows = study().sightings.merge(study().animals[["animal", "birth_season"]])
    everyone = np.where(rows["season"] - rows["birth_season"] >= 2, "breeder", "nonbreeder")
    all_breed = study().replace(sightings=study().sightings.assign(status=everyone))
    best = quietly(rs.BreedingModel(all_breed, **SETTINGS | {"breeding": "1"}).maximize)
    with pytest.raises(rs.InputError, match="breeding is estimated on or near a boundary"):
        best.project(5, 100)


def test_a_projection_takes_every_rate_from_one_season():
    values = {"survival_age_class": [0.7, 2], "survival_food": 0.5, "breeding_food": 1}
    fit = at(values, survival="0 + age_class + food", breeding="food")
    assert len(np.unique(fit.project(4, 100, draws=3000)["females"][0, :, 1].round(8))) == 4  # the values of food


@pytest.mark.parametrize("fixed", ["", " + I(season == 2003)", " + trend", " + I(cohort == 2002 & age == 0)"])
@pytest.mark.parametrize(("effect", "lasting"), [("(1 | season:age_class)", False), ("(1 | cohort)", True)])
def test_a_projection_redraws_random_effects(effect, lasting, fixed):
    """Against females followed by age. A cohort keeps its effect, and a season's are independent by age class."""
    name = "survival_" + ("cohort" if lasting else "season_age_class") + "_sd"
    fit = at(
        {"survival_age_class": [0.7, 2], "breeding_state": 1, name: 0.3}, survival=f"0 + age_class{fixed} + {effect}"
    )
    found = np.diff(np.log(fit.project(3, 100, draws=4000)["females"][0]), axis=1)

    rng, typical = np.random.default_rng(0), np.r_[0.7, np.full(79, 2)]
    numbers = np.tile(np.cumprod(np.r_[1, expit(typical[:-1]) / rate_of(fit)]), (4000, 1))
    totals, cohorts = [numbers[:, 1:].sum(1)], rng.normal(0, 0.3, (4000, 83))
    for year in range(3):
        effects = cohorts[:, 3 - year : 83 - year] if lasting else np.repeat(rng.normal(0, 0.3, (4000, 2)), [1, 79], 1)
        alive = numbers * expit(typical + effects)
        numbers = np.column_stack([alive[:, 1:].sum(1) * expit(1) / 2, alive[:, :-1]])
        totals.append(numbers[:, 1:].sum(1))
    right = np.diff(np.log(totals), axis=0).T
    np.testing.assert_allclose(found.std(0), right.std(0), rtol=0.05)
    np.testing.assert_allclose(np.corrcoef(found.T), np.corrcoef(right.T), atol=0.07)


def test_what_cannot_be_carried_is_named():
    fit = at({"survival_age_class": [0.7, 2], "survival_site_effect": [0.5, 0]}, survival="0 + age_class + (1 | site)")
    with pytest.raises(rs.InputError, match=r"\(1 \| site\). Give a value for site"):
        fit.growth()
    assert rate_of(fit, site="north") == pytest.approx(eigenvalue([(1, expit(1.2), expit(2.5), 0.5)]))
    twice_a_year = study().replace(seasons=study().seasons.assign(midpoint=2001 + np.arange(8) / 2))
    with pytest.raises(rs.InputError, match="0.5 years apart"):
        quietly(rs.BreedingModel(twice_a_year, per_season=["age"], **SETTINGS).maximize).growth()


def test_a_projection_needs_the_variables_of_random_slopes():
    fit = at(
        {"survival_age_class": [0.7, 2], "survival_season_sd": 0.3}, survival="0 + age_class + (0 + site | season)"
    )
    assert rate_of(fit, site="north") == pytest.approx(eigenvalue([(1, expit(0.7), expit(2), 0.5)]))
    for call in (fit.growth, lambda: fit.project(2, 100)):
        with pytest.raises(rs.InputError, match=r"\(site \| season\). Give a value for site"):
            call()
    assert fit.project(2, 100, draws=50, site="north")["females"][0, :, 1].std() > 1


@pytest.mark.parametrize(("group", "given"), [("season", {"season": 2002}), ("state", {})])
def test_a_random_slope_needs_its_variable_where_its_group_is_known(group, given):
    fit = at({"survival_age_class": [0.7, 2]}, survival=f"0 + age_class + (0 + site | {group})")
    with pytest.raises(rs.InputError, match=rf"\(site \| {group}\). Give a value for site"):
        fit.growth(**given)
    right = eigenvalue([(1, expit(0.7), expit(2), 0.5)])
    assert rate_of(fit, site="north", **given) == pytest.approx(right)


def test_pup_counts_refuse_a_random_slope_on_a_column_of_animals():
    counted = study().replace(counts=pd.DataFrame({"season": [2002, 2003, 2004], "pups": 300}))
    with pytest.raises(rs.InputError, match=r"survival varies by \(site \| season\)"):
        rs.PupCountModel(counted, **SETTINGS | {"survival": "0 + age_class + (0 + site | season)"})


def test_a_projection_takes_a_random_slopes_covariate_from_the_seasons():
    """In a season with no food anomaly the slope does nothing."""
    fit = at(
        {"survival_age_class": [0.7, 2], "survival_cohort_sd": 0.3}, survival="0 + age_class + (0 + food | cohort)"
    )
    females = fit.project(1, 100, draws=4000)["females"][0, :, 1].values
    share = np.mean(study().seasons["food"][:-1] == 0)
    assert np.isclose(females, 100 * rate_of(fit), atol=1e-6).mean() == pytest.approx(share, abs=0.03)
