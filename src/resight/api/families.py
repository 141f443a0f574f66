"""The public class of each family of models, which names its family and documents its settings."""

from numbers import Real
from typing import ClassVar

import numpy as np

from resight.api.estimable import Estimable
from resight.api.model import Parameters, Seed, by_name
from resight.api.study import Study, as_study
from resight.errors import InputError
from resight.families.abundance.abundance_model import ABUNDANCE
from resight.families.breeding_model import BREEDING
from resight.families.family import Family
from resight.families.multistate_model import MULTISTATE
from resight.families.penguins import paper_objective
from resight.families.penguins.penguin_model import PENGUINS
from resight.families.pup_count_model import PUP_COUNTS
from resight.families.pupping.criterion_model import CRITERION
from resight.families.pupping.mixture_model import PUPPING
from resight.formula.rates.values import resolve_parameters

_MAX_POPULATION = 1e15  # a float holds every whole number up to this


class MultistateModel(Estimable):
    """Survival, movement between the study's own states, and detection.

    With one state it is Cormack-Jolly-Seber.

    Parameters
    ----------
    study : Study
        Of animals; or an `m_array` alone, if it counts those never seen again.
    survival, transition, detection, availability : str or dict, optional
    overdispersion, assignment, initial_state : str or dict, optional
        A formula, or a dict with any of `formula`, `priors`, `fixed`, `age_classes` and, if
        multinomial, `reference`. In a study with `visits`, `detection` may depend on `visit`, on
        that table's columns, and on `caught_before`.
    misclassification : str or dict, optional
        A rate that is there only if you ask for it: the chance of each `recorded_state`, given the
        true `state`.
    emigration, returning : str or dict, optional
        Rates that are there only if you ask for them: the chance that a survivor which is present
        is away next season, and that one which is away is back. Without `returning`, emigration is
        random.
    factors : dict, optional
        Further factors of the state, by name, as in `{"quality": {"levels": ["low", "high"]}}`.
        Besides `levels`, each may have `initial` (a level, or a rate), `transition` (a rate),
        `recorded` (a column of sightings), `error` (a rate) and `ordered_by` (the rate that rises
        through hidden levels). With `levels` alone it is a finite mixture.
    reporting, cause, fidelity : str or dict, optional
        The rates of a study with `deaths`: the chance that a death is reported, the shares of its
        causes, and, only if you ask for it, that a survivor stays where it can be seen alive.
    tag_loss, left_lost, initial_tags, independent_tags : optional
        As for `BreedingModel`. Tag loss is estimated if the sightings show any. By default tags are
        lost independently, unless some animals have a brand or a chip.
    permanent_marks : bool, optional
        Take marks for permanent, whatever the counts of tags show.
    per_season : list of str, optional
        What takes each season for one step, though the intervals differ: any of "age",
        "since_marking", "trend", "tag_loss", "fidelity" and "entry".
    last_interval : float, optional
        The years for which deaths were sought after the last season, if the other intervals differ.
    independent_priors : bool, optional
        Give each cell of a rate a uniform prior of its own, where by default the cells share a
        mean.
    causes : list of str, optional
        The causes in order, if not just those in `deaths`.
    states : list of str, optional
        The states in order, if not just those in `status`.
    pool_states : bool, optional
        Ignore `status`, for the Cormack-Jolly-Seber model.
    counts : str, optional
        The distribution of the days on which an animal is seen: "binomial" by default.
    age_classes : list of int, optional
        The age at which each level of `age_class` starts.
    variables : dict, optional
        New variables for the formulas, as in `{"adult": "age >= 4"}`.
    assumed_entry_age : int, optional
        The age at first capture of an animal whose birth is unknown.
    quadrature : int, optional
        The number of points in the integral over `(1 | animal)`.
    sampler : dict, optional
        The defaults of `fit`; `min_depth` and `max_depth` for its trajectories; and
        `reparameterize`, which turns the sampler's nonlinear changes of coordinates on or off.
    name, description : str, optional
        For the report.

    Examples
    --------
    >>> study = rs.read_study(pd.DataFrame({"ch": ["1011", "0110", "1100"]}), first_season=2001)
    >>> model = rs.MultistateModel(study, survival="0 + season")
    >>> model.parameters.query("parameter == 'survival_season'")["level"].tolist()
    ['2001', '2002', '2003']
    """

    _family = MULTISTATE


class AbundanceModel(Estimable):
    """A `MultistateModel` that explains first captures too, so that its results have `abundance()`.

    Each animal's likelihood is given that it was caught. With one season, every form is a closed
    population.

    Parameters
    ----------
    study : Study
        Its unmarked animals were caught by the same search that found the marked ones.
    form : "jolly_seber", "pradel", "kendall" or "closed", optional
        How newcomers are modelled: by `entry`, which is the default; by `recruitment`; not at all,
        as in the robust design; or there are none, and a study of several seasons is refused.
    entry : str or dict, optional
        The shares of the super-population that arrive in each season. By default each is free, in
        each group that survival or detection depends on. "1" is steady recruitment after the first
        season.
    recruitment : str or dict, optional
        The yearly recruits for each animal that is present. By default it is constant in each of
        those groups.
    away_at_first : bool, optional
        With `emigration`: whether the long-run share of the animals was away in the first season,
        or none. By default it was, except with `returning` and a free `entry`, where the numbers
        that rest on it are left out.
    lost_animals_recruit : bool, optional
        In Pradel's form, expect recruits from the animals that were lost on capture too.
    **settings
        Those of `MultistateModel`. `initial_state` is the state of a newcomer, and by default the
        first season's animals have shares of their own.

    Examples
    --------
    >>> histories = pd.DataFrame({"ch": ["11", "10", "01"], "freq": [20, 30, 20]})
    >>> study = rs.read_study(histories, visits="all")
    >>> best = rs.AbundanceModel(study, detection="visit").maximize()
    >>> round(best.abundance()["abundance"].item())  # 50 × 40 / 20
    100
    """

    _family = ABUNDANCE

    def simulate(self, parameters: Parameters, seed: Seed = None) -> Study:
        """Simulate a study with the same effort.

        As many animals are caught as in the real study, unless the population's size is given.

        Parameters
        ----------
        parameters : dict, Dataset or Maximum
            As for `MultistateModel.simulate`. With the key `super_population`, there are so many
            animals in all, and chance decides how many are caught.
        seed : int or Generator, optional

        Returns
        -------
        Study
            It is marked as simulated.
        """
        values = by_name(parameters)
        if "super_population" not in values:
            return super().simulate(parameters, seed)
        size = values.pop("super_population")
        if not isinstance(size, Real) or not (1 <= float(size) < _MAX_POPULATION):
            raise InputError("super_population must be a number of animals, from 1.")

        likelihood = self._likelihood
        assert likelihood.abundance_hmm is not None
        rng = np.random.default_rng(seed)
        theta = resolve_parameters(likelihood.rates, values, rng)
        x = likelihood.layout.join(theta)
        tables = likelihood.abundance_hmm.simulate_population(x, round(float(size)), rng)
        return as_study(tables)


class BreedingModel(Estimable):
    """Survival, breeding and tag loss: MacKenzie's model of New Zealand sea lions.

    Parameters
    ----------
    study : Study
        Its `status` is nonbreeder, breeder or probable.
    survival, breeding, tag_loss, detection, availability : str or dict, optional
    overdispersion, assignment, initial_state : str or dict, optional
        A formula, or a dict with any of `formula`, `priors`, `fixed` and `age_classes`. Each has a
        default.
    left_lost, initial_tags : str or dict, optional
        The rates for which side loses a tag, and for the tags borne at entry.
    misclassification : str or dict, optional
        A rate that is there only if you ask for it: the chance that a breeder is seen without her
        pup on one look. The looks are the `observations` and `breeder_observations` in sightings,
        or else each season is one.
    breeder : "strict" or "liberal", optional
        Whether a probable breeder counts as a non-breeder or as a breeder.
    first_breeding_age : int, optional
        No animal breeds younger.
    independent_tags : bool, optional
        Each tag is lost by itself, and `tag_loss` is one tag's chance of that. Without brands or
        chips, this is what separates death from the loss of all tags.
    emigration, returning, factors, reporting, cause, fidelity, causes : optional
    per_season, last_interval, independent_priors, counts : optional
    age_classes, variables, assumed_entry_age, quadrature, sampler, name, description : optional
        As for `MultistateModel`.

    Examples
    --------
    >>> study = rs.example("sea_lions")
    >>> model = rs.BreedingModel(study, survival="0 + state + (1 | season)", first_breeding_age=3)
    >>> model.parameters.query("parameter == 'survival_state'")["level"].tolist()
    ['nonbreeder', 'breeder']
    """

    _family: ClassVar[Family] = BREEDING


class PupCountModel(BreedingModel):
    """A `BreedingModel` joined to counts of pups, which are lognormal about the number of breeders.

    It warns when the two sources disagree.

    Parameters
    ----------
    study : Study
        It also has `counts`, with a column `pups`.
    female_share, survival_to_tagging : float, optional
        The share of pups that are female, and that live from birth to the age at which pups are
        tagged.
    initial_pups, count_error : dict, optional
        Priors or a fixed value, for the pups born in the first season and for the counts' error on
        the log scale.
    **settings
        Those of `BreedingModel`.
    """

    _family = PUP_COUNTS


class PuppingModel(Estimable):
    """Gilbert and Chilvers' mixture model of pupping.

    Breeding is never recorded, and shows only in counts of behaviour.

    Parameters
    ----------
    study : Study
        Its sightings have `observations`, `breeder_observations` and perhaps `birth`.
    pupping, survival, observations : str or dict, optional
        The report's curves by age, unless given a formula. A dict takes `formula`, `priors` and
        `fixed`.
    first_year_survival, effort, brand_factor, variance_to_mean, zero_factor : str or dict, optional
    breeder_share, share_shape, birth, initial_state : str or dict, optional
        The other rates, which the manual's page on pupping explains.
    counts, breeder_counts : str, optional
        The distributions of `observations` and of `breeder_observations`.
    first_breeding_age : int, optional
        No cow pups younger. It is 4 by default.
    least_age : float or "free", optional
        The age at which mortality is least.
    factors, reporting, cause, fidelity, causes : optional
    per_season, last_interval, independent_priors : optional
    age_classes, variables, assumed_entry_age, quadrature, sampler, name, description : optional
        As for `MultistateModel`.

    Examples
    --------
    >>> model = rs.PuppingModel(rs.example("pupping"))
    >>> "pupping_peak_age" in model.parameters["parameter"].tolist()
    True
    """

    _family = PUPPING


class CriterionModel(Estimable):
    """The curves of `PuppingModel`, with breeders defined by a fixed criterion.

    A breeder is a cow with a birth, or with at least `k` breeder observations. The model
    underestimates pupping, and is here to be set beside the mixture.

    Parameters
    ----------
    study : Study
        As for `PuppingModel`.
    k : int, optional
        It is 2 by default.
    detection : str or dict, optional
        The chance of seeing a non-breeder. A breeder is always seen.
    pupping, survival, first_year_survival, initial_state, first_breeding_age, least_age : optional
    factors, reporting, cause, fidelity, causes : optional
    per_season, last_interval, independent_priors : optional
    age_classes, variables, assumed_entry_age, quadrature, sampler, name, description : optional
        As for `PuppingModel`.
    """

    _family = CRITERION


class PenguinModel(Estimable):
    """Robinson and Butterworth's model of counts of adults and juveniles, and of tagged birds.

    `fit` samples a true likelihood, and `maximize` reproduces the paper's objective.

    Parameters
    ----------
    study : Study
        It has `counts` and `m_array`. The size of the first release is unknown.
    survival, resighting, initial_number, initial_decay, tagged, dispersion : str or dict, optional
        A formula, or a dict with any of `formula`, `priors` and `fixed`.
    m_array : "poisson", "multinomial" or "none", optional
        The m-array's distribution, before over-dispersion.
    drop_last_seen : list of int, optional
        The rows of the m-array to leave out.
    correct_dispersion : bool, optional
        Whether `maximize` weights by a D² that allows for the parameters estimated.
    female_share : float, optional
        Of the adults counted.
    plus_group, first_breeding_age : int, optional
        The age that stands for all older ones, and that of first breeding.
    least_mortality : float, optional
        The floor under the instantaneous mortality.
    count_sd, juvenile_sd, residual_sd : float, optional
        On the log scale: of the adult counts, the juvenile share, and each year's breeding success.
    breeding_success_prior : str, optional
    independent_priors, sampler, name, description : optional
        As for `MultistateModel`.
    """

    _family = PENGUINS

    def objective_terms(self, parameters: Parameters) -> dict[str, float]:
        """Compute each term of the paper's objective, with D² as its equation 9 gives it.

        Parameters
        ----------
        parameters
            As for `simulate`. `dispersion` plays no part, and may be left out.

        Returns
        -------
        dict of float
        """
        rates = self._likelihood.rates
        values = by_name(parameters)
        if "dispersion" in rates and "dispersion_intercept" not in values:
            values.setdefault("dispersion", 2)  # any allowed value serves, since it is not used
        return paper_objective.objective_terms(self._likelihood, resolve_parameters(rates, values))


# The class for each value of a model file's `family`.
CLASSES: dict[str, type[Estimable]] = {
    BREEDING.name: BreedingModel,
    MULTISTATE.name: MultistateModel,
    ABUNDANCE.name: AbundanceModel,
    PUPPING.name: PuppingModel,
    CRITERION.name: CriterionModel,
    PENGUINS.name: PenguinModel,
    PUP_COUNTS.name: PupCountModel,
}
