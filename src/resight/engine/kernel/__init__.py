"""The one compiled kernel.

A model reaches it as data, so it is compiled once and cached for every model.

Throughout, `value` holds every node's value, and `adjoint` the derivative of the result in every
node.
"""
