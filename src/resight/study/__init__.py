"""The tables of a study, and their validation.

`tables.Tables` holds a checked study. `schema` checks one table at a time, and `consistency`,
`visits` and `deaths` check the tables against each other. They all report to `faults.Faults`.
"""
