"""A rough look at the base case, to choose the solver before anything is compiled."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hexjax.engines.base import Setting
from hexjax.engines.deq import stays
from hexjax.engines.deq.segments import PAUSES, weight
from hexjax.engines.deq.system import active
from hexjax.model.flat import Flat
from hexjax.model.occupancy import Occupancy
from hexjax.numerics.stacking import stack_map

# An explicit step is stable while the fastest state's cumulative hazard grows by about 3.
_STIFF = 2e4
_BRIEF = 2.0  # the most cumulative hazard within a window for which one Gauss rule is enough


def survey(flat: Flat, setting: Setting) -> tuple[bool, bool]:
    """Whether the equations are stiff, and whether all windows on the state clock are brief."""
    from scipy.linalg import expm

    times = np.unique(np.minimum([0, 0.1, 1, 3, 10, 20, 30, *PAUSES], setting.limit))
    levels, weights = map(np.asarray, _levels(flat, setting, times))
    origins, targets = np.array(flat.edges, dtype=int).reshape(-1, 2).T
    leaves = np.equal.outer(origins, np.arange(len(flat.phases))).astype(float)
    enters = np.equal.outer(targets, flat.state_of) * np.array([p.share for p in flat.phases])
    occupancy, work = np.array([phase.start for phase in flat.phases]), 0.0
    fastest = np.zeros(len(flat.phases))
    gains = np.clip(np.nan_to_num(np.diff(levels, axis=1)), 0, 1e6)
    for gain, width, matters in zip(gains.T, np.diff(times), weights, strict=False):
        if occupancy @ active(flat) * matters < 1e-10:
            break
        work += (gain @ leaves).max()
        fastest = np.maximum(fastest, gain @ leaves / width)
        occupancy = occupancy @ expm((leaves.T * gain) @ (enters - leaves))
    brief = all(
        math.isfinite(stays.window(phase))
        and (rate + 0.05) * stays.window(phase) < _BRIEF
        and all(law.gentle for law in phase.exits)
        and all(p.local(0.0, 0.0) for p in stays.early(phase).payoffs)  # type: ignore[attr-defined]
        for phase, rate in zip(flat.phases, fastest, strict=True)
        if stays.cells(phase)
    )
    return bool(work > _STIFF), brief


@eqx.filter_jit
def _levels(flat: Flat, setting: Setting, times: Any) -> tuple[Float[Array, "edge time"], Array]:
    def level(law: Any) -> Array:
        return 0 * times if isinstance(law, Occupancy) else law.stay_cumulative(times, 0.0)

    levels = stack_map(level, [law for _, _, law in flat.laws()], 6)
    return jnp.array(levels).reshape(-1, len(times)), weight(setting, times)
