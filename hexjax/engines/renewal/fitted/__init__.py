"""The renewal equation on panels that are fitted to a model's breaks, for any Multistate.

`panels` places the edges, `sources` follows a stay from each of a few times in a panel, `march`
solves the panels in order, and `payments` adds Schedules.
"""

from hexjax.engines.renewal.fitted.solve import is_slow as is_slow
from hexjax.engines.renewal.fitted.solve import solve as solve
