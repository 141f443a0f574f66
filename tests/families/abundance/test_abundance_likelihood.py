"""The likelihood of abundance, and its numbers, against sums over every life that an animal can lead."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
import pandas as pd
import pytest
from inside import fit_at, likelihood_of, vector_of
from populations import Population
from scipy.special import expit, logit

import resight as rs

VISITS = {2001: [0.5, -1.0], 2002: [0.2], 2004: [1.0, 0.0, -0.5]}  # each visit's effort. 2003 has no survey
SEASONS, YEARS = [2001, 2002, 2003, 2004], [0.8, 1.1, 1.1]
SURVIVAL, MOVES, FIRST_STATE = {"A": 0.6, "B": 0.85}, {"A": 0.3, "B": 0.2}, {"A": 0.7, "B": 0.3}
LEAVING, RETURNING, BOLD, RECRUITMENT, REPORTING = 0.25, 0.6, 0.35, {"A": 0.2, "B": 0.5}, 0.4
ENTRY = {2001: 0.5, 2002: 0.2, 2004: 0.3}
HISTORIES = {  # ? is a state not recorded, ! a loss on capture, and + a death that is reported in the year ahead
    "a": ("AA", "0", "0B0"),
    "b": ("00", "B", "000"),
    "c": ("00", "0", "00A"),
    "d": ("0?", "?", "AAA"),
    "e": ("B0", "0", "000"),
    "f": ("00", "A", "0A!"),
    "g": ("A!", "0", "000"),
    "h": ("0B", "0+", "000"),
}
FEMALES = "aceg"


def on_a_visit(state, bold, male, effort, before):
    return expit(-0.8 + 0.6 * (state == "B") + 1.1 * bold + 0.3 * male + 0.5 * effort - 0.7 * before)


@dataclass(frozen=True)
class Life:
    """In each season it is None before arrival, then (state, away), and then "dead"."""

    bold: bool
    path: tuple
    chance: float

    def at(self, season):
        return self.path[SEASONS.index(season)]

    def is_alive(self, season):
        return self.at(season) not in (None, "dead")

    def is_present(self, season):
        return self.is_alive(season) and not self.at(season)[1]


def step(old, new, years):
    if old == "dead":
        return float(new == "dead")
    if new == "dead":
        return 1 - SURVIVAL[old[0]] ** years
    away = 1 - RETURNING if old[1] else LEAVING
    moved = MOVES[old[0]]
    return SURVIVAL[old[0]] ** years * (moved if new[0] != old[0] else 1 - moved) * (away if new[1] else 1 - away)


@cache
def lives_from(arrival, share_away=0):
    later = [*product("AB", [False, True]), "dead"]
    found = []
    for bold, state, away, *rest in product(
        [False, True], "AB", [False, True], *[later] * (len(SEASONS) - 1 - arrival)
    ):
        path = [(state, away), *rest]
        chance = (BOLD if bold else 1 - BOLD) * FIRST_STATE[state] * (share_away if away else 1 - share_away)
        chance *= np.prod([step(*pair) for pair in zip(path, path[1:], YEARS[arrival:], strict=False)])
        found += [Life(bold, (*[None] * arrival, *path), chance)] if chance else []
    return found


def cohort(arrival):
    """The standing population has the long-run share away, and later newcomers arrive present."""
    return lives_from(arrival, LEAVING / (LEAVING + RETURNING) if arrival == 0 else 0)


def chance_not_lost(life, male):
    """One of the five animals caught in 2001 was lost, and none is lost later while it could still bring recruits."""
    return 1 - (1 - chance_of_season("00", life, 2001, male)) / 5


def arrivals(form, male):
    if form == "jolly_seber":
        # As many come in 2003, when there is no survey, as in 2004. Those of them alive in 2004 make up its share.
        outliving = sum(life.chance * life.is_alive(2004) for life in cohort(2))
        return [ENTRY[2001], ENTRY[2002], *[ENTRY[2004] / (1 + outliving)] * 2]
    numbers = [1.0]
    for t, years in enumerate(YEARS):
        each = {s: (SURVIVAL[s] + RECRUITMENT[s]) ** years - SURVIVAL[s] ** years for s in "AB"}
        parents = [(n, life) for k, n in enumerate(numbers) for life in cohort(k) if life.is_present(SEASONS[t])]
        numbers.append(
            sum(n * life.chance * chance_not_lost(life, male) * each[life.path[t][0]] for n, life in parents)
        )
    return numbers


def chance_of_season(codes, life, season, male):
    if not life.is_present(season):
        return float(set(codes) <= {"0", "+"})
    chance, before, state = 1.0, False, life.at(season)[0]
    for code, effort in zip(codes.split("!")[0], VISITS[season], strict=False):
        p = on_a_visit(state, life.bold, male, effort, before)
        chance *= 1 - p if code == "0" else p * (code in (state, "?"))
        before |= code != "0"
    return chance


def chance_of_history(history, life, male):
    """And the last season in which the animal is in the population."""
    chance, marked = 1.0, False
    for codes, season in zip(history, VISITS, strict=True):
        chance *= chance_of_season(codes, life, season, male)
        marked |= bool(set(codes) - {"0", "+"})
        if "!" in codes:
            return chance, season
        if "+" in codes:
            return chance * REPORTING * (life.is_alive(season) and not life.is_alive(season + 1)), 2004
        following = {2001: 2002, 2002: 2004, 2004: 2004}[season]
        if marked and life.is_alive(season) and not life.is_alive(following):
            chance *= 1 - REPORTING
    return chance, 2004


NEVER = ("00", "0", "000")


@dataclass(frozen=True)
class Enumeration:
    form: str

    @cached_property
    def lives(self):
        """Those that are alive in a survey, each with the place of its arrival."""
        return [(k, life) for k in range(len(SEASONS)) for life in cohort(k) if any(map(life.is_alive, VISITS))]

    def weights(self, history, male):
        numbers = arrivals(self.form, male)
        chances = np.array([numbers[k] * life.chance for k, life in self.lives])
        return chances / chances.sum() * [chance_of_history(history, life, male)[0] for _, life in self.lives]

    def log_likelihood(self, name):
        male = name not in FEMALES
        return np.log(self.weights(HISTORIES[name], male).sum() / (1 - self.weights(NEVER, male).sum()))

    def moments(self, counts, names=HISTORIES):
        """The mean and variance of a total, to which each life `counts` up to its last season."""
        mean = variance = 0.0
        for name in names:
            male = name not in FEMALES
            own, missed = self.weights(HISTORIES[name], male), self.weights(NEVER, male)
            last = chance_of_history(HISTORIES[name], self.lives[0][1], male)[1]
            last = next((season for codes, season in zip(HISTORIES[name], VISITS, strict=True) if "!" in codes), last)
            itself = own @ [counts(life, last) for _, life in self.lives] / own.sum()
            others = missed @ [counts(life, 2004) for _, life in self.lives] / (1 - missed.sum())
            mean, variance = mean + itself + others, variance + itself * (1 - itself) + others * (1 + others)
        return mean, variance


def study_of(histories=HISTORIES):
    captures, deaths = [], []
    for name, history in histories.items():
        for codes, season in zip(history, VISITS, strict=True):
            deaths += [{"animal": name, "season": season}] * codes.count("+")
            for k, code in enumerate(codes):
                row = {"animal": name, "season": season, "visit": k + 1, "status": None if code == "?" else code}
                captures += [row | {"lost": codes[k + 1 : k + 2] == "!"}] if code in "AB?" else []
    visits = [(season, k + 1, effort) for season in VISITS for k, effort in enumerate(VISITS[season])]
    study = rs.Study(
        captures=pd.DataFrame(captures),
        visits=pd.DataFrame(visits, columns=["season", "visit", "effort"]),
        seasons=pd.DataFrame({"season": list(VISITS), "midpoint": [2001, 2001.8, 2004]}),
        deaths=pd.DataFrame(deaths).assign(latest_season=lambda rows: rows["season"]),
    )
    return study.replace(animals=study.animals.assign(sex=["F" if name in FEMALES else "M" for name in histories]))


SETTINGS = {
    "detection": "state + quality + sex + effort + caught_before",
    "emigration": "1",
    "returning": "1",
    "factors": {"quality": {"levels": ["shy", "bold"]}},
}
TRUTH = {
    "survival": SURVIVAL,
    "transition": {"A, B": MOVES["A"], "B, A": MOVES["B"]},
    "initial_state": {"B": FIRST_STATE["B"]},
    "initial_quality": {"bold": BOLD},
    "emigration": LEAVING,
    "returning": RETURNING,
    "reporting": REPORTING,
    "detection": lambda c: on_a_visit(
        c["state"], c["quality"] == "bold", c["sex"] == "M", c["effort"], c["caught_before"]
    ),
}
NEWCOMERS = {
    "jolly_seber": {"entry": {2002: 0.2, 2004: 0.3}},
    "pradel": {"recruitment": lambda cells: cells["state"].map(RECRUITMENT).astype(float)},
}
OWN_SETTINGS = {
    "jolly_seber": {"away_at_first": True},
    "pradel": {"recruitment": "0 + state:sex"},
    "kendall": {},
}
open_forms = pytest.mark.parametrize("form", NEWCOMERS)


@cache
def model_of(form):
    return rs.AbundanceModel(study_of(), form=form, **SETTINGS, **OWN_SETTINGS[form]), TRUTH | NEWCOMERS.get(form, {})


enumeration = cache(Enumeration)


@open_forms
def test_an_open_population_with_everything_at_once(form):
    model, truth = model_of(form)
    expected = [enumeration(form).log_likelihood(name) for name in HISTORIES]
    np.testing.assert_allclose(model.log_likelihood(truth), expected, rtol=1e-11)
    data = likelihood_of(model).data
    np.testing.assert_allclose(data.log_likelihood(vector_of(model, truth), data.record), expected, rtol=1e-11)


def from_first_season(name):
    """The lives that are present in an animal's first season, with the chance of its history and of a capture then."""
    history, male = HISTORIES[name], name not in FEMALES
    first = next(season for codes, season in zip(history, VISITS, strict=True) if set(codes) != {"0"})
    lives = lives_from(SEASONS.index(first))
    own = np.array([life.chance * chance_of_history(history, life, male)[0] for life in lives])
    caught = sum(life.chance * (1 - chance_of_season("000", life, first, male)) for life in lives)
    return lives, own, caught


def test_kendalls_form_starts_each_history_in_its_first_season():
    model, truth = model_of("kendall")
    expected = [np.log(own.sum() / caught) for _, own, caught in map(from_first_season, HISTORIES)]
    np.testing.assert_allclose(model.log_likelihood(truth), expected, rtol=1e-11)


def test_the_multistate_model_takes_the_whole_first_season_as_given():
    expected = []
    for name, history in HISTORIES.items():
        lives, own, _ = from_first_season(name)
        codes, season = next(pair for pair in zip(history, VISITS, strict=True) if set(pair[0]) != {"0"})
        in_first = np.array(
            [
                chance_of_season(codes.translate(str.maketrans("AB", "??")), life, season, name not in FEMALES)
                for life in lives
            ]
        )
        expected.append(np.log((own / in_first).sum()))
    found = rs.MultistateModel(study_of(), **SETTINGS).log_likelihood(TRUTH)
    np.testing.assert_allclose(found, expected, rtol=1e-11)


def numbers_at(model, truth, by=()):
    census, x = likelihood_of(model).census(by), vector_of(model, truth)
    label = census.headcount.labelled
    return (label(counts, {"draw": [0]}).isel(draw=0) for counts in (census.mean(x[None]), census.spread(x).variance))


def arrives(life, season):
    return life.is_alive(season) and not any(life.is_alive(earlier) for earlier in VISITS if earlier < season)


@open_forms
def test_the_means_and_variances_of_the_numbers(form):
    found, every = list(numbers_at(*model_of(form))), enumeration(form)

    def agrees(name, counts, **cell):
        assert [one[name].sel(cell).item() for one in found] == pytest.approx(every.moments(counts)), (name, cell)

    agrees("super_population", lambda life, last: 1)
    for t in VISITS:
        agrees("abundance", lambda life, last: life.is_present(t) and t <= last, season=t)
        agrees("alive", lambda life, last: life.is_alive(t) and t <= last, season=t)
        agrees("abundance_by_state", lambda life, last: life.at(t) == ("B", False) and t <= last, season=t, state="B")
    agrees("recruits", lambda life, last: arrives(life, 2002), season=2001)
    agrees("recruits", lambda life, last: arrives(life, 2004), season=2002)
    alive, recruits = found[0]["alive"].values, found[0]["recruits"].values
    np.testing.assert_allclose(found[0]["growth_rate"][:2], (alive[1:] / alive[:2]) ** (1 / np.array([0.8, 2.2])))
    np.testing.assert_allclose(found[0]["seniority"][:2], (1 - recruits[:2] / alive[1:]) ** (1 / np.array([0.8, 2.2])))


def test_numbers_split_by_a_column_and_by_a_factor():
    means, variances = numbers_at(*model_of("jolly_seber"), by=["quality", "sex"])
    cell = {"sex": "F", "quality": "bold", "season": 2002}
    expected = enumeration("jolly_seber").moments(
        lambda life, last: life.bold and life.is_present(2002) and last >= 2002, FEMALES
    )
    assert [one["abundance"].sel(cell).item() for one in (means, variances)] == pytest.approx(expected)
    whole, _ = numbers_at(*model_of("jolly_seber"))
    for name in ("abundance_by_state", "recruits", "super_population", "expected_abundance"):
        np.testing.assert_allclose(means[name].sum(["sex", "quality"], skipna=False), whole[name])


def test_kendalls_numbers_come_from_each_seasons_own_visits():
    means, variances = numbers_at(*model_of("kendall"))
    assert list(means) == ["abundance", "abundance_by_state"]
    for k, season in enumerate(VISITS):
        mean = variance = 0.0
        for name in (name for name, history in HISTORIES.items() if set(history[k]) - {"0", "+"}):
            lives, own, _ = from_first_season(name)
            caught = np.array([1 - chance_of_season("000", life, season, name not in FEMALES) for life in lives])
            own, caught = own[own > 0] / own.sum(), caught[own > 0]
            mean, variance = (
                mean + own @ (1 / caught),
                variance + own @ ((2 - caught) / caught**2) - (own @ (1 / caught)) ** 2,
            )
        assert [one["abundance"].sel(season=season).item() for one in (means, variances)] == pytest.approx(
            [mean, variance]
        )


@pytest.mark.parametrize("form", [*NEWCOMERS, "kendall"])
def test_draws_have_those_means_and_variances(form):
    model, truth = model_of(form)
    census, draws = likelihood_of(model).census(["sex"]), 20_000
    drawn = census.draw(np.tile(vector_of(model, truth), (draws, 1)), np.random.default_rng(0))
    drawn = census.headcount.labelled(drawn, {"draw": range(draws)}).drop_vars(
        ["growth_rate", "seniority"], errors="ignore"
    )
    means, variances = numbers_at(model, truth, ["sex"])
    for name, values in drawn.items():
        error = abs(values.mean("draw") - means[name]) / np.sqrt(variances[name] / draws + 1e-18)
        assert error.max() < 4, name
        spread = variances[name].where(means[name].notnull())
        np.testing.assert_allclose(values.var("draw", skipna=False), spread, rtol=0.1, atol=1e-9)
    assert (drawn["abundance"].fillna(0) % 1 == 0).all()
    assert (drawn["abundance"].sum("sex") >= model.study.sightings.groupby("season").size().to_numpy()).all()


def test_the_chance_error_of_the_ratios_is_that_of_their_draws():
    model, truth = model_of("jolly_seber")
    many = study_of({f"{name}{k}": history for name, history in HISTORIES.items() for k in range(60)})
    model = rs.AbundanceModel(
        many, away_at_first=True, **SETTINGS | {"detection": "state + quality + effort + caught_before"}
    )
    truth = truth | {"detection": 0.4}
    drawn = likelihood_of(model).census().draw(np.tile(vector_of(model, truth), (5000, 1)), np.random.default_rng(0))
    _, variances = numbers_at(model, truth)
    for name in ("growth_rate", "seniority"):
        np.testing.assert_allclose(drawn[name].var(0).ravel(), variances[name], rtol=0.08)


@pytest.mark.parametrize("form", [*NEWCOMERS, "kendall"])
@pytest.mark.slow
def test_replicates_have_the_likelihoods_chances(form):
    """Under the true distribution the score has mean zero, whatever the parameter."""
    model, truth = model_of(form)
    many = study_of({f"{name}{k}": history for name, history in HISTORIES.items() for k in range(1500)})
    many = many.replace(animals=many.animals.assign(sex=np.resize(["F", "M"], len(many.animals))))
    own = OWN_SETTINGS[form]
    simulated = rs.AbundanceModel(many, form=form, **SETTINGS, **own).simulate(truth, seed=0)
    model = rs.AbundanceModel(simulated, form=form, **SETTINGS, **own)
    x, each = vector_of(model, truth), likelihood_of(model).pointwise
    scores = (each(x + 1e-5 * np.eye(len(x))) - each(x - 1e-5 * np.eye(len(x)))) / 2e-5
    assert abs(scores.sum(1) / np.sqrt((scores**2).sum(1))).max() < 3.5
    assert simulated.captures["lost"].sum() == pytest.approx(3000, rel=0.35)


def test_an_animals_own_effect_is_summed_out_above_and_below_the_line():
    histories = ["100", "011", "111"]
    model = rs.AbundanceModel(
        rs.read_study(pd.DataFrame({"ch": histories}), visits="all"), detection="1 + (1 | animal)"
    )
    truth, z = {"detection": 0.2, "detection_animal_sd": 1.3}, np.linspace(-9, 9, 2001)
    p, density = expit(logit(0.2) + 1.3 * z), np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    caught = density @ (1 - (1 - p) ** 3)
    expected = [np.log(density @ (p ** h.count("1") * (1 - p) ** h.count("0")) / caught) for h in histories]
    np.testing.assert_allclose(model.log_likelihood(truth), expected, rtol=1e-7)
    assert next(numbers_at(model, truth))["abundance"].item() == pytest.approx(3 / caught)


@pytest.mark.parametrize("detection", ["1", "visit"])
def test_a_tiny_chance_of_capture_keeps_its_digits(detection):
    """An animal that is caught at all is then caught once, on any visit alike. A trillion cost no more than ten."""
    study = rs.read_study(pd.DataFrame({"ch": ["1000", "0010"]}), visits="all")
    model = rs.AbundanceModel(study, detection=detection)
    np.testing.assert_allclose(np.exp(model.log_likelihood({"detection": 1e-15})), 0.25, rtol=1e-9)
    assert 1e9 < fit_at(model, {"detection": 1e-13}).abundance()["abundance"].mean() < 1e14


@pytest.mark.parametrize("counts", ["binomial", "beta_binomial", "zero_inflated_binomial"])
def test_days_seen_give_the_estimates_that_visits_do(counts):

    study = Population(newcomers=30, emigration=0.2, returning=0.8, animal_sd=0.7).simulate(0).study
    by_visit, by_days = (
        rs.AbundanceModel(one, counts=counts).maximize() for one in (study, study.replace(visits=None, captures=None))
    )
    pd.testing.assert_frame_equal(by_visit.summary(), by_days.summary(), rtol=1e-3)
    assert by_visit.sample_size == by_days.sample_size == len(study.captures)
