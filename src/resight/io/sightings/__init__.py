"""Reading a field team's records that have a row for each sighting, or for each animal and season.

`dated.read` is the way in, and lists the steps. A *side table* is a further table that goes with
the sightings: the marked animals, their tags, the field work, or a register of deaths.
"""
