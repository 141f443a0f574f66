"""Robinson and Butterworth's age-structured model of penguins, from moult counts and an m-array.

It follows no animal, so it is no hidden Markov model. Its parts are a `Population`, and two sources
of `Evidence` about that.
"""
