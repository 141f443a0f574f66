"""A first model for a study: the bundled one that suits it, changed where the records call for
that.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from resight.errors import listing
from resight.files import read_toml, shipped, toml_value
from resight.io.init.draft import comment
from resight.io.init.features import Features, own_variables
from resight.io.sightings import roles
from resight.study.consistency import column
from resight.study.releases import is_m_array_alone
from resight.study.tables import Tables

_MOST_STATES = 6  # with more, the transitions are too many for a first model
_UNEVEN = 1.5  # the most field days in a season, over the fewest
_TAGS_IGNORED = (
    "The study counts tags, but this model takes marks for permanent, so survival may be too low."
)


class Change(NamedTuple):
    """One setting that differs from the bundled model's.

    Its `rate` is empty if it stands above the tables.
    """

    rate: str
    key: str
    value: object
    why: str


@dataclass
class ModelDraft:
    """The bundled model to start from, why, and what to know of it."""

    name: str
    why: str
    cautions: list[str] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    variables: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)

    def text(self) -> str:
        """The bundled file, with its own comments, below ours."""
        notes = [
            f"A first model, drafted by `resight init` from the bundled model {self.name}. "
            f"{self.why}"
        ]
        notes += [f"CAUTION: {caution}" for caution in self.cautions]
        if self.variables:
            notes.append(f'Formulas, such as "0 + season", may use: {", ".join(self.variables)}.')
        if self.others:
            notes.append(
                "Other bundled models, which `resight models NAME` prints: "
                f"{'; '.join(self.others)}."
            )
        notes.append(
            "After changing study.toml, `resight init study.toml --out again` drafts a model to "
            "suit it."
        )
        text = (shipped("models") / f"{self.name}.toml").read_text(encoding="utf-8")
        if self.changes:
            text = _changed(
                text, Change("", "description", f"Adapted from the bundled model {self.name}", "")
            )
        for change in self.changes:
            text = _changed(text, change)
        return "\n#\n".join(map(comment, notes)) + "\n\n" + text


def _changed(text: str, change: Change) -> str:
    """A model file with one setting replaced, or added at the end of its table."""
    tables = [table.rstrip("\n").split("\n") for table in re.split(r"(?m)^(?=\[)", text)]
    opening = f"[{change.rate}]" if change.rate else ""
    lines = next((table for table in tables if table[0].startswith(opening)), None)
    if lines is None:
        tables.append(lines := [opening])
    new = [comment(change.why)] if change.why else []
    new.append(f"{change.key} = {toml_value(change.value)}")
    at = next((k for k, line in enumerate(lines) if line.startswith(f"{change.key} =")), len(lines))
    lines[at : at + 1] = new
    return "\n\n".join("\n".join(table) for table in tables) + "\n"


def draft_model(study: Tables | None) -> ModelDraft:
    """For a study, or for data that could not be read."""
    if study is None:
        caution = (
            "It was chosen without the data, and heeds no tags, states or visits that they may "
            "have."
        )
        return ModelDraft(
            "cjs", "It is the simplest, since the data could not be read yet.", [caution]
        )
    if "animals" not in study:
        return _without_animals(study)
    has = Features(study)
    model = _starting_point(has)
    if model.name == "breeding":
        _allow_for_marks(has, model)
    elif has.tags.notna().any():
        model.cautions.append(_TAGS_IGNORED + _why_tags_are_ignored(has))
    elif model.name not in ("closed", "known_fate"):
        model.cautions.append(
            "No tags are counted, so marks are taken for permanent. A lost mark looks like a death."
        )
    if model.name in ("cjs", "multistate", "breeding", "live_dead"):
        _allow_for_effort(has, model)
        _allow_for_newcomers(has, model)
    model.variables = [*_our_variables(has, model.name), *own_variables(study)]
    model.others = _others(has, model.name)
    return model


def _without_animals(study: Tables) -> ModelDraft:
    variables = ["season", "trend", *own_variables(study)]
    if "counts" in study and column(study["counts"], "adults").notna().any():
        caution = (
            "Its ages, shares and errors of counting are those of African penguins. Set them for "
            "your species."
        )
        if "m_array" in study:
            others = ["penguin_c, for the counts alone"]
            return ModelDraft(
                "penguin_a",
                "The study has counts and an m-array.",
                [caution],
                [],
                variables,
                others,
            )
        return ModelDraft(
            "penguin_c",
            "The study has counts alone, which barely identify it.",
            [caution],
            [],
            variables,
        )
    model = ModelDraft("cjs", "The study has no histories of animals.", variables=variables)
    if not is_m_array_alone(study):
        model.cautions.append(
            "It cannot be fitted without an m-array whose empty next_seen counts those never seen "
            "again."
        )
    elif column(study["m_array"], "age").nunique() > 1:
        why = "The m-array gives ages, and the young seldom survive as well as the rest."
        young = column(study["m_array"], "age").min()
        model.changes.append(Change("survival", "formula", f"0 + C(age > {young:g})", why))
    return model


def _starting_point(has: Features) -> ModelDraft:
    study = has.study
    if "visits" in study and len(study.seasons) == 1:
        return ModelDraft("closed", "The study has several visits in one season.")
    if "deaths" in study and not has.has_resightings:
        return ModelDraft("recoveries", "Animals are found dead, and none is seen alive again.")
    if "deaths" in study and has.has_known_fates:
        return ModelDraft("known_fate", "Animals are found dead, and no living one is ever missed.")
    if "visits" in study and "deaths" not in study:
        return ModelDraft("robust_design", "The study has several visits within its seasons.")
    counts_tags = has.tags.notna().any()
    if not has.is_known_without_marks and (
        has.has_breeding or (counts_tags and {*has.states} <= {*roles.BREEDING})
    ):
        recorded = {"breeding": has.has_breeding, "tags": counts_tags, "deaths": "deaths" in study}
        return ModelDraft(
            "breeding", f"The study records {listing(name for name in recorded if recorded[name])}."
        )
    if "deaths" in study:
        return ModelDraft("live_dead", "Animals are both seen alive and found dead.")
    return _of_resightings(has)


def _of_resightings(has: Features) -> ModelDraft:
    if len(has.states) <= 1:
        model = ModelDraft("cjs", "The study records who was seen in each season, and no states.")
    elif has.has_doubtful_codes or len(has.states) > _MOST_STATES:
        model = ModelDraft(
            "cjs", f"The codes {listing(has.states, 8)} may not all be states, so they are pooled."
        )
    else:
        caution = (
            "Every code is taken for a state. If one means unknown or dead, say so in study.toml."
        )
        model = ModelDraft(
            "multistate", f"The study records the states {listing(has.states)}.", [caution]
        )
    if not has.has_resightings:
        model.cautions.append(
            "No animal is seen in two seasons, so the data say nothing of survival."
        )
    return model


def _why_tags_are_ignored(has: Features) -> str:
    if has.is_known_without_marks:
        return (
            " Some animals are identified with no tag: give animals a column brand or chip, for "
            "the model breeding."
        )
    return " The model breeding follows tags, if any states are breeder, probable and nonbreeder."


def _allow_for_marks(has: Features, model: ModelDraft) -> None:
    """Keep the loss of the last tag apart from death, as far as the study allows."""
    if "deaths" in has.study:
        model.changes.append(
            Change("reporting", "formula", "1", "The chance that a death is found and reported.")
        )
        model.changes.append(
            Change("fidelity", "formula", "1", "A survivor stays where it can be seen alive.")
        )
    if has.tags.isna().all():
        model.cautions.append(
            "No tags are counted, so marks are taken for permanent. A lost mark looks like a death."
        )
    elif has.has_lasting_mark.any():
        if not (column(has.study.animals, "brand") == 1).all():
            model.changes.append(
                Change("detection", "formula", "0 + mark:state", "Some marks are easier to read.")
            )
    else:
        why = (
            "With no brands or chips, an animal that has lost every tag looks dead. Only taking "
            "its tags to be lost independently tells the two apart. If they tend to go together, "
            "survival is too low."
        )
        model.changes.append(Change("", "independent_tags", True, why))
        if has.tags.max() < 2:
            model.changes.append(
                Change(
                    "tag_loss", "fixed", [{"value": 0}], "No animal has a second tag to show it."
                )
            )
            model.cautions.append(
                "With single tags, a lost tag looks like a death, so survival may be too low."
            )
    if has.tags.notna().any() and not has.has_lasting_mark.any() and has.lacks_tags_at_entry:
        untagged = {"side": "none"} if "left_tag" in has.study.sightings else {"tags": 0}
        why = "The tags at marking are not all recorded, but no animal was released with none."
        model.changes.append(Change("initial_tags", "fixed", [untagged | {"value": 0}], why))


def _allow_for_effort(has: Features, model: ModelDraft) -> None:
    """Counting the days seen gains precision, but biases survival if some animals are easier to see
    than others.
    """
    days = has.field_days
    if days.empty or "visits" in has.study:
        return
    why = (
        'Detection is for a whole season. To use the days seen, try "zero_inflated_binomial" or '
        '"beta_binomial".'
    )
    model.changes.append(Change("", "counts", "seen_or_not", why))
    if days.max() > _UNEVEN * days.min():
        why = (
            f"Detection goes by season, since the seasons have from {days.min():g} to "
            f"{days.max():g} field days."
        )
        _add_term(model, "detection", "season", why)


def _allow_for_newcomers(has: Features, model: ModelDraft) -> None:
    if shares := has.newcomers_return():
        why = (
            "Survival differs in the first year after marking, as with young or passing animals: "
            "{:.0%} of the newly marked are seen again, and {:.0%} of the others."
        ).format(*shares)
        _add_term(model, "survival", "C(since_marking == 0)", why)


def _add_term(model: ModelDraft, rate: str, term: str, why: str) -> None:
    bundled = read_toml(shipped("models") / f"{model.name}.toml")[rate]["formula"]
    formula = next(
        (one.value for one in model.changes if (one.rate, one.key) == (rate, "formula")), bundled
    )
    model.changes.append(
        Change(rate, "formula", f"0 + {term}" if formula == "1" else f"{formula} + {term}", why)
    )


def _our_variables(has: Features, name: str) -> list[str]:
    found = [] if name == "closed" else ["season", "trend", "since_marking"]
    if column(has.study.animals, "birth_season").notna().any():
        found += ["age", "age_class (set age_classes = [0, 1, 4] above the tables)", "cohort"]
    if name in ("multistate", "breeding") and len(has.states) > 1:
        found.append("state")
    if name == "breeding" and has.tags.notna().any():
        found += ["mark", "two_tags"]
    if "visits" in has.study:
        found += ["visit and caught_before (for detection)"]
    return found


def _others(has: Features, name: str) -> list[str]:
    study = has.study
    is_open = len(study.seasons) > 1 and has.has_resightings
    can_count = is_open and "deaths" not in study
    suits = {
        "cjs, the simplest": is_open,
        "multistate, for movement among the states": is_open and len(has.states) > 1,
        "breeding, once study.toml says which codes mean breeder": is_open
        and "status" in study.sightings,
        "jolly_seber and pradel, for abundance and growth, if unmarked animals are caught as "
        "readily": can_count,
        "mixture, for animals that differ in ways unseen": can_count,
        "closed and robust_design, once study.toml sets visits": "visits" not in study
        and "deaths" not in study,
        "pupping_mixture, for counts of behaviour": "breeder_observations" in study.sightings,
        "joint_pup_counts, to use the counts of pups": "counts" in study
        and "pups" in study["counts"],
    }
    return [model for model, suited in suits.items() if suited and not model.startswith(name)]
