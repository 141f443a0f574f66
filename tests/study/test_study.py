import subprocess
import sys

import pandas as pd
import pytest
from studies import cjs, tiny

import resight as rs

FAULTY = {
    "animals": (
        "animal,first_season,birth_season,brand\n"
        "a,2001,2000,1\nb,2002,2003,0\nc,2002,2001,maybe\na,2001,2000,1\nd,20002,,0\n"
    ),
    "seasons": "season,field_days\n2001,10\n2002,10\n2004,10\n",
    "sightings": (
        "animal,season,days_seen,tags\n"
        "a,2001,1,1\na,2002,11,1\na,2003,1,1\na,2004,1,2\nb,2002,1,2\nc,2001,1,2\nc,2002,1,-1\nz,2002,1,2\n"
    ),
}
FOUND = {
    "Impossible age": "animals.csv, row 3",
    "Unreadable value": "animals.csv, row 4",
    "Repeated row": "animals.csv, row 5",
    "Season far from the others": "animals.csv, row 6",
    "More days seen than field days": "sightings.csv, row 3",
    "Sighting in a season not surveyed": "sightings.csv, row 4",
    "Tag grows back": "sightings.csv, row 5",
    "Sighting before marking": "sightings.csv, row 7",
    "Value out of range": "sightings.csv, row 8",
    "Unknown animal": "sightings.csv, row 9",
}


def validate(folder):
    code = (
        "import sys, resight.cli\n"
        "try: resight.cli.main()\n"
        "finally: assert not {'pymc', 'pytensor', 'numba'} & sys.modules.keys()"
    )
    return subprocess.run([sys.executable, "-c", code, "validate", folder], capture_output=True, text=True)


def test_validate_lists_ten_faults_at_once(tmp_path):
    for name, text in FAULTY.items():
        (tmp_path / f"{name}.csv").write_text(text)
    done = validate(tmp_path)
    assert done.returncode == 1 and "have 10 faults" in done.stderr and "Traceback" not in done.stderr
    for kind, place in FOUND.items():
        assert f"{kind} (1)\n  {place}: " in done.stderr
    assert done.stderr.count("Cure: ") == 10


def test_validate_summarises_a_good_study_without_pymc(tmp_path):
    cjs().write(tmp_path / "study")
    done = validate(tmp_path / "study")
    assert done.returncode == 0 and all(words in done.stdout for words in ("360 animals", "m_array", "No faults")), (
        done.stderr
    )


def test_m_array_and_tallies():
    study = tiny([{"season": 1}, {"season": 2}, {"season": 4}])
    assert study.m_array.values.tolist() == [[1, 2, 1], [2, 4, 1]]
    assert study.tallies()["m_array"].values.tolist() == [[1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1]]


def test_select():
    chosen = cjs().select(sex="F", first_season=range(2001, 2003))
    assert (
        chosen.animals["animal"].tolist()
        == cjs().animals.query("sex == 'F' and first_season < 2003")["animal"].tolist()
    )
    assert set(chosen.sightings["animal"]) == set(chosen.animals["animal"]) and chosen.simulated
    with pytest.raises(rs.InputError, match="No animal is left.*F"):
        cjs().select(sex="female")


def test_a_mistyped_year_is_refused_before_anything_is_laid_out():
    with pytest.raises(rs.StudyError, match="20007, but the study runs from 2001 to 2006"):
        cjs().select(first_season=2006).replace(seasons=pd.DataFrame({"season": [*range(2001, 2007), 20007]}))
