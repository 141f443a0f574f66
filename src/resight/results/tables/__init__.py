"""Tidy tables of estimates, and the differences and trends in them.

| Module      | Subject                                                           |
| ----------- | ----------------------------------------------------------------- |
| `tidy`      | The estimates of one quantity, cell by cell                       |
| `tabulator` | The making of those tables, from a result or from an average      |
| `frames`    | The DataFrames that a user gets                                   |
| `slices`    | A quantity along one variable, with the others held or averaged   |
| `changes`   | The error of a change in the number of animals                    |
| `patterns`  | The differences and trends that the findings test                 |
"""
