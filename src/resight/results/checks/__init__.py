"""Reasons to trust or doubt a result.

| Module            | Subject                                                     |
| ----------------- | ----------------------------------------------------------- |
| `predictive`      | Posterior predictive checks, with their p-values            |
| `advice`          | The cures that are offered for a failed check               |
| `frequencies`     | Posterior predictive frequencies of counts, for figures     |
| `reported_deaths` | Posterior predictive numbers of deaths, for figures         |
| `prior_overlap`   | Prior-posterior overlap                                     |
| `unseen`          | Abundance that rests on unseen animals, or on the prior     |
| `mixture_classes` | Empty or equal classes of a mixture, and label switching    |
| `conflict`        | Conflict between the data sources of an integrated model    |
| `sbc`             | Simulation-based calibration                                |
"""
