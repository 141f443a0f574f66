"""The protocols that parts follow, and their assembly into a `Likelihood`.

A model of marked animals is a hidden Markov model. Its hidden state is every combination of some
*factors*, such as the breeding state and the tags borne, or else dead. Each *part* of a model says
one thing: how animals survive, how one factor changes, or what is observed. `assembly.py` makes a
list of parts into a `Likelihood`, and everything above this folder works from that value.
"""
