"""The one compiled kernel, which runs a packed program forwards and backwards.

A model reaches the kernel as data, so Numba compiles the kernel once and caches it for every model.

The kernel checks no index. `tests/engine/test_lanes.py` runs it with and without AVX2.

These words are used throughout:

- A *node* is one number in a computation, known by its index.
- A *run* is a stretch of consecutive nodes that one operation makes.
- `value` holds every node's value. The *forward* pass fills it.
- `adjoint` holds the derivative of the result in every node. The *backward* pass fills it, and
  `engine/tape.py` gives the formula.
"""
