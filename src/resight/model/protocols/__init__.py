"""The kinds of part that a model is made of, and what each must say.

| File | Kinds | They say |
| --- | --- | --- |
| `processes.py` | `Mortality`, `Process`, `Entry`, `Newcomers` | What happens to animals |
| `observations.py` | `Observation`, `Reading`, `Misreading`, `Release` | What is recorded in a season |
| `intervals.py` | `IntervalObservation` | What is learnt between seasons |
| `evidence.py` | `Evidence` | Data that belong to no animal |

A part is a frozen dataclass that subclasses one of these. Its methods take *cells*: a table with a
row for each distinct case and a column for each variable. They take `theta`, the parameters, as
numbers or as expressions on a tape, so they compute with `engine.expression`. Where `theta` is
None, only their exact zeros count.
"""
