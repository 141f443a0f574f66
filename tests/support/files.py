"""Small files as people save them, and short ways to read them. All are invented."""

import warnings

import resight as rs


def save(folder, text, name="a.csv"):
    """`text` has a slash between its lines."""
    (folder / name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return folder / name


def with_warnings(path, **settings):
    """The study, and all that was said in reading it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rs.ResightWarning)
        study = rs.read_study(path, **settings)
    return study, "\n".join(str(warning.message) for warning in caught)


def histories(study):
    """Each animal's history over the surveyed seasons: its status or 1 if seen, a dot if not looked for, else 0."""
    rows = study.sightings.reindex(columns=["animal", "season", "status"]).astype({"status": object})
    marks = {(animal, season): status for animal, season, status in rows.fillna("1").values}
    if study.unsearched is not None:
        marks |= dict.fromkeys(map(tuple, study.unsearched.values), ".")
    seasons = study.seasons["season"]
    return ["".join(marks.get((animal, season), "0") for season in seasons) for animal in study.animals["animal"]]


def set_aside(study):
    return study.audit.set_aside[["row", "reason"]].values.tolist()
