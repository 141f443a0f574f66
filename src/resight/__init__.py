"""Bayesian multi-state mark-recapture.

The public names are listed in `__init__.pyi`, and all modules are private.
"""

import lazy_loader

__version__ = "0.3.0"

# Each name is imported on first use, so that `import resight` and `resight --help` are quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
