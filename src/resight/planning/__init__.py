"""Study design by simulation. Private.

The *pattern* is the user's model with its own study, which a design copies. A *design* says how
many animals are tagged, for how long, and with what effort. The *truth* is the parameters from
which studies of that design are simulated.
"""
