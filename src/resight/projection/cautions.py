"""The cautions that go with a growth rate or a projection, in the attributes of its Dataset."""

from resight.errors import listing
from resight.io.columns.surveys import spell
from resight.model.demography.life_cycle import LifeCycle
from resight.model.demography.schedule import Schedule
from resight.model.descriptions.description import APPARENT


def attributes(schedule: Schedule, *more_cautions: str) -> dict[str, str]:
    """Return what a reader of a growth rate or a projection should know."""
    vitals = schedule.life.vital_rates
    cautions = [*_on_survival(schedule.life), *_on_variation(schedule), *more_cautions]
    attrs = {
        "cautions": " ".join(cautions),
        "data": "simulated" if vitals.occasions.study.simulated else "as given",
        "survival": vitals.survival_is.kind,
    }
    if vitals.causes_removed:
        attrs["without"] = listing(vitals.causes_removed)
    return attrs


def _on_survival(life: LifeCycle) -> list[str]:
    """Return the cautions on what survival means here, and on what was assumed of it."""
    vitals = life.vital_rates
    cautions = []
    if vitals.survival_is == APPARENT:
        cautions.append(
            "Survival is apparent: leaving for good looks like death, so growth may be too low."
        )
    else:
        cautions.append(vitals.survival_is.sentence)
    if vitals.some_leave:
        cautions.append(
            "Females that leave stay in this population, and are taken to breed like the others."
        )
    cautions += vitals.cautions

    if vitals.survival.includes_tag_loss:
        cautions.append(
            f"Survival was raised for a yearly tag loss of {life.tag_loss}, which was given and "
            "not estimated."
        )
    elif not vitals.follows_marks:
        cautions.append(
            "The study counts no tags, so any tag loss passes for death and for decline."
        )

    if life.pup_survival is not None:
        cautions.append(
            f"The pups' first-year survival of {life.pup_survival} was given, and is taken as "
            "exact."
        )
    elif not life.survival_depends_on_age:
        cautions.append(
            "Survival does not vary with age here, so tagged pups survive like non-breeders."
        )
    return cautions


def _on_variation(schedule: Schedule) -> list[str]:
    """Return the cautions on how rates vary by age, season, cohort and animal."""
    life = schedule.life
    tables = schedule.tables.every
    cautions = [f"Animals older than {life.oldest_age} keep the rates of that age."]
    if any(table.by_season for table in tables):
        cautions.append(
            f"Every rate is from the intervals that start in {spell(schedule.seasons)}."
        )
    if any(table.by_cohort for table in tables):
        cautions.append("Cohorts are averaged, so what differs between them adds no variation.")
    if life.shape.animal_effects > 1:
        cautions.append("Each pup draws its own (1 | animal) effects, whatever its mother's.")
    if life.factors:
        if life.vital_rates.occasions.marked_at_birth.all():
            entered = "were marked as pups"
        else:
            entered = "entered the study, though many were older"
        cautions.append(
            f"Pups start at the levels of {listing(life.levels.factors)} of the animals that "
            f"{entered}, whatever their mothers'."
        )
    return cautions
