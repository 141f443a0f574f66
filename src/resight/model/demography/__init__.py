"""The life cycle that survival and breeding imply, for projecting a population.

`vital_rates.py` gathers the rates from a model's parts. `life_cycle.py` sorts females into ages and
kinds. `rate_table.py` evaluates one rate for all of those, and `schedule.py` puts the tables
together into what becomes of each female in a season.
"""
