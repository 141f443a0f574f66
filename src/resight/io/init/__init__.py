"""`resight init`: drafting a study.toml and a first model.toml from a look at the data.

Nothing here reads a study. It only proposes settings, and the one reader then tries them.

`study_file` drafts the settings. It takes stock of the sheets (`inventory`), decides what each
lists (`sheet_roles`) and what its columns hold (`identifier_columns`, `time_columns`,
`other_columns`), writes that down (`sighting_settings`, `draft`), and tries it (`trial`).
`model_file` drafts the model, from the `features` of the study that the trial has read.
"""
