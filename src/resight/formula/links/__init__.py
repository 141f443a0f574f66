"""Link functions, a file each.

To add one, write its file as `logit.py` is written, and import it here.
"""

import resight.formula.links.log
import resight.formula.links.logit  # noqa: F401
