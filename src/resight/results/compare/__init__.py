"""Model selection and model averaging, for models of the same data.

| Module            | Subject                                                     |
| ----------------- | ----------------------------------------------------------- |
| `same_data`       | The refusal of models whose data differ                     |
| `pointwise`       | Leave-one-out cross-validation (PSIS-LOO) and WAIC          |
| `kfold`           | K-fold cross-validation                                     |
| `ranking`         | The table of ranks, with stacking or Akaike weights         |
| `common_grid`     | One rate of several models, on one grid                     |
| `averaging`       | Model averaging: what fits and maxima share                 |
| `mixed_draws`     | Model averaging of fits                                     |
| `weighted_maxima` | Model averaging of maxima                                   |
"""
