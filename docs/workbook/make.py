"""Write field_records.xlsx: simulated sightings, with the untidiness of a real workbook."""

from pathlib import Path

import numpy as np
import pandas as pd

import resight as rs

rng = np.random.default_rng(1)
born = np.repeat(np.arange(2001, 2007), 60)
animals = pd.DataFrame(
    {
        "animal": [f"{('red', 'blue')[k % 2]} {k // 2:03}" for k in range(len(born))],
        "first_season": born,
        "birth_season": born,
    }
)
entries = pd.DataFrame({"animal": animals["animal"], "season": born, "days_seen": 1, "status": "nonbreeder", "tags": 2})
design = rs.Study(animals, entries, pd.DataFrame({"season": range(2001, 2010), "field_days": 14}))
model = rs.BreedingModel(
    design, survival="0 + age_class", age_classes=[0, 1], first_breeding_age=3, independent_tags=True
)
truth = {"survival": {"0": 0.6, "1+": 0.9}, "breeding": {"nonbreeder": 0.35, "breeder": 0.7}, "tag_loss": 0.08}
study = model.simulate(truth | {"detection": {"nonbreeder": 0.08, "breeder": 0.25}}, rng)


def day(season, number):
    return pd.Timestamp(season - 1, 12, 26) + pd.Timedelta(days=int(number))


rows = [(day(season, k), "red", None, 1, "?") for season in range(2001, 2010) for k in range(14)]
for seen in study.sightings.merge(animals).query("season > first_season").itertuples():
    for k, number in enumerate(rng.choice(14, seen.days_seen, replace=False)):
        with_pup = seen.status == "breeder" and (k == 0 or rng.random() < 0.5)
        tags = "one" if seen.tags == 1 or (k > 0 and rng.random() < 0.1) else "both"
        rows.append((day(seen.season, number), *seen.animal.split(), 3 if with_pup else 1, tags))
sheet = pd.DataFrame(rows, columns=["Date", "Tag colour", "Tag no.", "Behav. code", "Tags seen"]).sort_values("Date")
sheet["Date"] = [rng.choice([date.date(), f"{date:%d/%m/%Y}", f"{date.day} {date:%b %Y}"]) for date in sheet["Date"]]
tagging = animals["animal"].str.split(expand=True).set_axis(["Colour", "Number"], axis=1)
with pd.ExcelWriter(Path(__file__).with_name("field_records.xlsx")) as book:
    sheet.to_excel(book, sheet_name="Resights", index=False, startrow=2)
    book.sheets["Resights"].insert_rows(40)
    book.sheets["Resights"]["A1"] = "Resightings (simulated)"
    tagging.assign(**{"Tagged on": [day(season, 13).date() for season in born]}).to_excel(
        book, sheet_name="Tagging", index=False
    )
