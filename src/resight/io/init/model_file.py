"""Drafting a first model.toml: the bundled model that suits a study, changed where it must be."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from resight.errors import listing
from resight.files import dump_toml, inline_toml, read_toml, shipped
from resight.io.init.draft import comment
from resight.io.init.features import Features, describe_covariates
from resight.study.consistency import column
from resight.study.releases import is_m_array_alone
from resight.study.tables import Tables

_MAX_STATES = 6  # with more, the transitions are too many for a first model
_MAX_EVEN_EFFORT = 1.5  # the most field days in a season over the fewest, for constant detection
_TAGS_IGNORED = (
    "The study counts tags, but this model takes marks for permanent, so survival may be too low."
)
_NO_TAGS_COUNTED = (
    "No tags are counted, so marks are taken for permanent. A lost mark looks like a death."
)


class Change(NamedTuple):
    """A setting that differs from the bundled model's."""

    rate: str  # the name of its [table], or "" if it stands above the tables
    key: str
    value: object
    why: str


@dataclass
class ModelDraft:
    """The bundled model to start from, the reason for it, and what the user should know of it."""

    name: str
    why: str
    cautions: list[str] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    variables: list[str] = field(default_factory=list)  # that a formula may use
    alternatives: list[str] = field(default_factory=list)  # other bundled models

    @property
    def bundled_path(self) -> Path:
        """The file of the bundled model."""
        return next(shipped("models").rglob(f"{self.name}.toml"))

    def change(self, rate: str, key: str, value: object, why: str) -> None:
        """Change a setting of a rate, or one above the tables if `rate` is ""."""
        self.changes.append(Change(rate, key, value, why))

    def add_term(self, rate: str, term: str, why: str) -> None:
        """Add a term to a rate's formula, as changed so far."""
        formula = read_toml(self.bundled_path)[rate]["formula"]
        for change in self.changes:
            if change.rate == rate and change.key == "formula":
                formula = change.value
        formula = f"0 + {term}" if formula == "1" else f"{formula} + {term}"
        self.change(rate, "formula", formula, why)

    def text(self) -> str:
        """Return the model's file: our notes, and then the bundled file with its own comments."""
        document = tomlkit.parse(self.bundled_path.read_text(encoding="utf-8"))
        if self.changes:
            document["description"] = f"Adapted from the bundled model {self.name}"
        for change in self.changes:
            _apply(change, document)
        notes = "\n#\n".join(map(comment, self._notes()))
        return f"{notes}\n\n{dump_toml(document)}"

    def _notes(self) -> list[str]:
        """Return the paragraphs of the comment that opens the file."""
        notes = [
            f"A first model, drafted by `resight init` from the bundled model {self.name}. "
            f"{self.why}"
        ]
        notes += [f"CAUTION: {caution}" for caution in self.cautions]
        if self.variables:
            notes.append(f'Formulas, such as "0 + season", may use: {", ".join(self.variables)}.')
        if self.alternatives:
            notes.append(
                "Other bundled models, which `resight models NAME` prints: "
                f"{'; '.join(self.alternatives)}."
            )
        notes.append(
            "After changing study.toml, `resight init study.toml --out again` drafts a model to "
            "suit it."
        )
        return notes


def _apply(change: Change, document: tomlkit.TOMLDocument) -> None:
    """Replace or add one setting in a model's file, with its reason as a comment above it."""
    table: Any = document
    if change.rate:
        table = document.setdefault(change.rate, tomlkit.table())
    table[change.key] = inline_toml(change.value)
    # tomlkit keeps the text around a setting, its trivia, when the value is replaced. The reason
    # joins any earlier ones above the line, and a comment on the old value is dropped.
    trivia = table.item(change.key).trivia
    trivia.indent += comment(change.why) + "\n"
    trivia.comment_ws = ""
    trivia.comment = ""


def draft_model(study: Tables | None) -> ModelDraft:
    """Return a first model for a study, or the simplest model if the data could not be read."""
    if study is None:
        caution = (
            "It was chosen without the data, and heeds no tags, states or visits that they may "
            "have."
        )
        why = "It is the simplest, since the data could not be read yet."
        return ModelDraft("cjs", why, cautions=[caution])
    if "animals" not in study:
        return _draft_without_animals(study)

    features = Features(study)
    model = _choose_bundled_model(features)
    if model.name == "breeding":
        _allow_for_deaths(features, model)
        _allow_for_tag_loss(features, model)
    elif features.counts_tags:
        model.cautions.append(f"{_TAGS_IGNORED} {_how_to_use_tags(features)}")
    elif model.name not in ("closed", "known_fate"):
        model.cautions.append(_NO_TAGS_COUNTED)
    if model.name in ("cjs", "multistate", "breeding", "live_dead"):
        _allow_for_effort(features, model)
        _allow_for_transients(features, model)
    model.variables = _built_in_variables(features, model.name) + describe_covariates(study)
    model.alternatives = _list_alternatives(features, model.name)
    return model


def _draft_without_animals(study: Tables) -> ModelDraft:
    """Return a first model for a study of counts, an m-array, or both."""
    if "counts" in study and column(study["counts"], "adults").notna().any():
        model = _choose_penguin_model(study)
    else:
        model = _draft_for_m_array(study)
    model.variables = ["season", "trend", *describe_covariates(study)]
    return model


def _choose_penguin_model(study: Tables) -> ModelDraft:
    if "m_array" in study:
        model = ModelDraft("penguin_a", "The study has counts and an m-array.")
        model.alternatives.append("penguin_c, for the counts alone")
    else:
        model = ModelDraft("penguin_c", "The study has counts alone, which barely identify it.")
    model.cautions.append(
        "Its ages, shares and errors of counting are those of African penguins. Set them for your "
        "species."
    )
    return model


def _draft_for_m_array(study: Tables) -> ModelDraft:
    model = ModelDraft("cjs", "The study has no histories of animals.")
    if not is_m_array_alone(study):
        model.cautions.append(
            "It cannot be fitted without an m-array whose empty next_seen counts those never seen "
            "again."
        )
        return model
    ages = column(study["m_array"], "age")
    if ages.nunique() > 1:
        why = "The m-array gives ages, and the young seldom survive as well as the rest."
        model.change("survival", "formula", f"0 + C(age > {ages.min():g})", why)
    return model


def _choose_bundled_model(features: Features) -> ModelDraft:
    """Return the bundled model that uses most of what a study of animals records."""
    study = features.study
    has_deaths = "deaths" in study
    if "visits" in study and len(study.seasons) == 1:
        return ModelDraft("closed", "The study has several visits in one season.")
    if has_deaths and not features.has_resightings:
        return ModelDraft("recoveries", "Animals are found dead, and none is seen alive again.")
    if has_deaths and features.has_known_fates:
        return ModelDraft("known_fate", "Animals are found dead, and no living one is ever missed.")
    if "visits" in study and not has_deaths:
        return ModelDraft("robust_design", "The study has several visits within its seasons.")

    can_follow_tags = features.counts_tags and features.has_only_breeding_states
    if (features.has_breeding or can_follow_tags) and not features.is_known_without_marks:
        is_recorded = {
            "breeding": features.has_breeding,
            "tags": features.counts_tags,
            "deaths": has_deaths,
        }
        recorded = [name for name in is_recorded if is_recorded[name]]
        return ModelDraft("breeding", f"The study records {listing(recorded)}.")
    if has_deaths:
        return ModelDraft("live_dead", "Animals are both seen alive and found dead.")
    return _choose_resighting_model(features)


def _choose_resighting_model(features: Features) -> ModelDraft:
    """Return the model for live resightings alone, with states if they can be trusted."""
    states = features.states
    if len(states) <= 1:
        model = ModelDraft("cjs", "The study records who was seen in each season, and no states.")
    elif features.has_doubtful_codes or len(states) > _MAX_STATES:
        why = f"The codes {listing(states, 8)} may not all be states, so they are pooled."
        model = ModelDraft("cjs", why)
    else:
        model = ModelDraft("multistate", f"The study records the states {listing(states)}.")
        model.cautions.append(
            "Every code is taken for a state. If one means unknown or dead, say so in study.toml."
        )
    if not features.has_resightings:
        model.cautions.append(
            "No animal is seen in two seasons, so the data say nothing of survival."
        )
    return model


def _how_to_use_tags(features: Features) -> str:
    if features.is_known_without_marks:
        return (
            "Some animals are identified with no tag: give animals a column brand or chip, for the "
            "model breeding."
        )
    return "The model breeding follows tags, if any states are breeder, probable and nonbreeder."


def _allow_for_deaths(features: Features, model: ModelDraft) -> None:
    """Add the rates that reported deaths need, if the study has any."""
    if "deaths" in features.study:
        model.change("reporting", "formula", "1", "The chance that a death is found and reported.")
        model.change("fidelity", "formula", "1", "A survivor stays where it can be seen alive.")


def _allow_for_tag_loss(features: Features, model: ModelDraft) -> None:
    """Keep the loss of the last tag apart from death, as far as the study allows."""
    study = features.study
    if not features.counts_tags:
        model.cautions.append(_NO_TAGS_COUNTED)
        return
    if features.has_lasting_mark.any():
        if not (column(study.animals, "brand") == 1).all():
            model.change("detection", "formula", "0 + mark:state", "Some marks are easier to read.")
        return

    why = (
        "With no brands or chips, an animal that has lost every tag looks dead. Only taking its "
        "tags to be lost independently tells the two apart. If they tend to go together, survival "
        "is too low."
    )
    model.change("", "independent_tags", True, why)
    if features.tags.max() < 2:
        model.change("tag_loss", "fixed", [{"value": 0}], "No animal has a second tag to show it.")
        model.cautions.append(
            "With single tags, a lost tag looks like a death, so survival may be too low."
        )
    if features.lacks_tags_at_entry:
        untagged = {"side": "none"} if "left_tag" in study.sightings else {"tags": 0}
        why = "The tags at marking are not all recorded, but no animal was released with none."
        model.change("initial_tags", "fixed", [untagged | {"value": 0}], why)


def _allow_for_effort(features: Features, model: ModelDraft) -> None:
    """Model each season as seen or not, with detection by season if the effort is uneven.

    Counting the days seen gains precision, but biases survival if some animals are easier to see.
    """
    days = features.field_days
    if days.empty or "visits" in features.study:
        return
    why = (
        'Detection is for a whole season. To use the days seen, try "zero_inflated_binomial" or '
        '"beta_binomial".'
    )
    model.change("", "counts", "seen_or_not", why)
    if days.max() > _MAX_EVEN_EFFORT * days.min():
        why = (
            f"Detection goes by season, since the seasons have from {days.min():g} to "
            f"{days.max():g} field days."
        )
        model.add_term("detection", "season", why)


def _allow_for_transients(features: Features, model: ModelDraft) -> None:
    """Give the first year after marking its own survival, if the newly marked return less often."""
    return_rates = features.return_rates_if_transient()
    if return_rates is None:
        return
    newly_marked, others = return_rates
    why = (
        "Survival differs in the first year after marking, as with young or passing animals: "
        f"{newly_marked:.0%} of the newly marked are seen again, and {others:.0%} of the others."
    )
    model.add_term("survival", "C(since_marking == 0)", why)


def _built_in_variables(features: Features, model_name: str) -> list[str]:
    """Return the variables of resight's own that this model's formulas may use."""
    variables = [] if model_name == "closed" else ["season", "trend", "since_marking"]
    if column(features.study.animals, "birth_season").notna().any():
        variables += ["age", "age_class (set age_classes = [0, 1, 4] above the tables)", "cohort"]
    if model_name in ("multistate", "breeding") and len(features.states) > 1:
        variables.append("state")
    if model_name == "breeding" and features.counts_tags:
        variables += ["mark", "two_tags"]
    if "visits" in features.study:
        variables.append("visit and caught_before (for detection)")
    return variables


def _list_alternatives(features: Features, model_name: str) -> list[str]:
    """Return the other bundled models that may suit a study, each with what it is for."""
    study = features.study
    is_open = len(study.seasons) > 1 and features.has_resightings
    purposes = {}
    if is_open:
        purposes["cjs"] = "the simplest"
    if is_open and len(features.states) > 1:
        purposes["multistate"] = "for movement among the states"
    if is_open and "status" in study.sightings:
        purposes["breeding"] = "once study.toml says which codes mean breeder"
    if is_open and "deaths" not in study:
        purposes["jolly_seber and pradel"] = (
            "for abundance and growth, if unmarked animals are caught as readily"
        )
        purposes["mixture"] = "for animals that differ in ways unseen"
    if "visits" not in study and "deaths" not in study:
        purposes["closed and robust_design"] = "once study.toml sets visits"
    if "breeder_observations" in study.sightings:
        purposes["pupping_mixture"] = "for counts of behaviour"
    if "counts" in study and "pups" in study["counts"]:
        purposes["joint_pup_counts"] = "to use the counts of pups"
    return [f"{name}, {purpose}" for name, purpose in purposes.items() if name != model_name]
