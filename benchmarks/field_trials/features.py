"""What complicates a real study. To add a feature, write a function that changes a design, and list it below."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .design import Design, shifted, spread_over_visits
from .families import FAMILIES, yearly_growth


def unequal_intervals(design: Design, rng: Generator) -> None:
    """Surveys come 4 months to 2 years apart. Breeding stays yearly, but its surveys are early or late."""
    times = design.world.times
    if design.model == "breeding":
        times[1:-1] += rng.uniform(-0.25, 0.25, len(times) - 2)
    else:
        times[1:] = rng.choice([1 / 3, 0.5, 1, 1.5, 2], len(times) - 1).cumsum()


def gaps(design: Design, rng: Generator) -> None:
    """Up to a quarter of the seasons have no survey, but never the first or last. They divide each gap evenly."""
    world = design.world
    seasons = np.arange(len(world.times))
    missed = rng.integers(1, len(seasons) // 4 + 1)
    world.surveyed[rng.choice(seasons[1:-1], missed, replace=False)] = False
    world.times = np.interp(seasons, seasons[world.surveyed], world.times[world.surveyed])


def survival_near_1(design: Design, rng: Generator) -> None:
    """The animals are long-lived."""
    design.world.survival = _moved_to(design.world.survival, rng.uniform(0.95, 0.99))


def detection_near_1(design: Design, rng: Generator) -> None:
    """Nearly every animal is seen in every season."""
    world = design.world
    visits = world.detection.shape[1]
    world.detection = _moved_to(world.detection, 1 - rng.uniform(0.02, 0.1) ** (1 / visits))


def age_classes(design: Design, rng: Generator) -> None:
    """Pups survive less well than the rest, and females first breed at 2 to 4."""
    world = design.world
    world.survival[:] = world.survival.mean()
    world.pup_survival = rng.uniform(0.55, 0.8) * world.survival.mean()
    world.first_breeding_age = int(rng.integers(2, 5))
    design.survival_terms = ["0 + age_class"]
    design.settings |= {"age_classes": [0, 1], "first_breeding_age": world.first_breeding_age}
    del design.effects["state"]


def survival_by_group(design: Design, rng: Generator) -> None:
    """The analyst lets groups of unequal size differ in survival, and in half the studies they do."""
    groups = _split_into_groups(design, rng)
    design.effects["group"] = rng.random() < 0.5
    effects = rng.permutation(np.linspace(-0.4, 0.4, groups))
    design.world.survival = shifted(design.world.survival, design.effects["group"] * effects[:, None])
    design.survival_terms.append("group")


def trends_by_group(design: Design, rng: Generator) -> None:
    """Groups of unequal size each grow or decline at their own rate, and the analyst counts each."""
    groups = _split_into_groups(design, rng)
    design.world.growth = np.array([yearly_growth(len(design.seasons), rng) for _ in range(groups)])


def survival_by_season(design: Design, rng: Generator) -> None:
    """The analyst gives each season its own survival. In half the studies the seasons do differ, at random."""
    world = design.world
    design.survival_terms.append("season")
    if rng.random() < 0.5:
        world.survival = shifted(world.survival, rng.normal(0, 0.35, (len(world.survival), 1, 1)))
    else:
        design.effects["trend"] = False


def trend_in_survival(design: Design, rng: Generator) -> None:
    """The analyst fits a trend in survival, and in half the studies there is one, of about 1 logit in all."""
    world = design.world
    design.effects["trend"] = rng.random() < 0.5
    change = design.effects["trend"] * rng.choice([-1, 1]) * rng.uniform(0.6, 1.2)
    elapsed = world.times[:-1] / world.times[-2] - 0.5
    world.survival = shifted(world.survival, change * elapsed[:, None, None])
    design.survival_terms.append("trend")


def visits(design: Design, rng: Generator) -> None:
    """Each season has 2 to 5 visits."""
    spread_over_visits(design.world, int(rng.integers(2, 6)))


def uneven_effort(design: Design, rng: Generator) -> None:
    """Detection differs from season to season; or in a closed population, from visit to visit."""
    world = design.world
    seasons, visits_a_season, _ = world.detection.shape
    shape = (seasons, 1, 1) if seasons > 1 else (1, visits_a_season, 1)
    world.detection = shifted(world.detection, rng.normal(0, 0.4, shape))
    design.settings["detection"] = "season" if seasons > 1 else "visit"


def temporary_emigration(design: Design, rng: Generator) -> None:
    """Some animals are away each season: at random, or more often if they were away the season before."""
    world = design.world
    world.emigration = rng.uniform(0.1, 0.35)
    world.returning = 1 - world.emigration
    design.settings["emigration"] = "1"
    if rng.random() < 0.4:
        world.returning = rng.uniform(0.35, 0.6)
        design.settings["returning"] = "1"
    if design.settings.get("form") == "kendall":
        design.model = "robust_design"


def losses_on_capture(design: Design, rng: Generator) -> None:
    """Some captures end in the animal's removal, or the failure of its radio. A long study can afford fewer."""
    design.world.loss_on_capture = rng.uniform(0.02, 0.12) * min(1, 8 / len(design.seasons))


def tag_loss(design: Design, rng: Generator) -> None:
    """Each animal has two tags and no other mark, and each tag is lost by itself."""
    design.world.tag_loss = rng.uniform(0.03, 0.2)
    design.settings["independent_tags"] = True


def deaths(design: Design, rng: Generator) -> None:
    """A study of live animals also hears of some deaths."""
    design.world.reporting = rng.uniform(0.05, 0.4)


def _moved_to(chances: np.ndarray, mean: float) -> np.ndarray:
    """Shift some probabilities together on the logit scale, so that their middle is `mean`."""
    return shifted(chances, np.log(mean / (1 - mean)) - np.log(chances / (1 - chances)).mean())


def _split_into_groups(design: Design, rng: Generator) -> int:
    """Make 2 or 3 groups of unequal size, unless there are some already, and return their number."""
    world = design.world
    if len(world.group_shares) == 1:
        groups = rng.choice([2, 3], p=[0.7, 0.3])
        sizes = np.sort(np.append(1, rng.uniform(0.1, 0.7, groups - 1)))[::-1]
        world.group_shares = sizes / sizes.sum()
        world.survival = np.repeat(world.survival, groups, axis=1)
        if world.growth is not None:
            world.growth = np.repeat(world.growth, groups)
        if design.model == "pradel":
            design.settings["recruitment"] = "group"
    return len(world.group_shares)


def _has_several_visits(design: Design) -> bool:
    return design.world.detection.shape[1] > 2


class Feature(NamedTuple):
    """A `change` that a study of one of these `families` has with this `chance`, if its design `allows` it."""

    change: Callable[[Design, Generator], None]
    chance: float
    families: Collection[str]
    allows: Callable[[Design], bool] = lambda design: True

    @property
    def name(self) -> str:
        """The feature's row in the report."""
        return self.change.__name__.replace("_", " ")


_ALL = set(FAMILIES)
_OVER_TIME = _ALL - {"closed"}
_OPEN = {"jolly_seber", "pradel", "robust_design"}
_RESIGHTED = {"cjs", "multistate", "breeding"}
_IMPERFECT_DETECTION = _ALL - {"known_fate", "recoveries"}

FEATURES = [  # in the order in which they act
    Feature(unequal_intervals, 0.25, _OVER_TIME),
    Feature(gaps, 0.25, _OVER_TIME - {"known_fate"}, lambda design: len(design.seasons) > 4),
    Feature(survival_near_1, 0.15, _OVER_TIME),
    Feature(detection_near_1, 0.1, _IMPERFECT_DETECTION),
    Feature(age_classes, 0.6, {"breeding"}, lambda design: "unequal intervals" not in design.slices),
    Feature(survival_by_group, 0.3, _OVER_TIME - {"breeding"}),
    Feature(trends_by_group, 0.2, _OPEN),
    Feature(survival_by_season, 0.2, _OVER_TIME - {"breeding", "multistate"}),
    Feature(trend_in_survival, 0.25, _OVER_TIME - {"breeding"}, lambda design: "season" not in design.survival_terms),
    Feature(visits, 0.3, _RESIGHTED | {"jolly_seber", "pradel"}),
    Feature(uneven_effort, 0.15, _IMPERFECT_DETECTION - {"breeding", "multistate"}),
    Feature(temporary_emigration, 0.5, _RESIGHTED | {"jolly_seber", "robust_design"}, _has_several_visits),
    Feature(losses_on_capture, 0.2, _ALL - {"recoveries"}),
    Feature(tag_loss, 0.5, {"breeding"}),
    Feature(deaths, 0.2, _RESIGHTED),
]
