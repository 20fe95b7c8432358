"""The times between which the equations are smooth, and the solve from each to the next."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hexjax.engines.base import Setting
from hexjax.engines.deq.system import System
from hexjax.model.flat import Flat
from hexjax.model.occupancy import Occupancy
from hexjax.numerics.arrays import is_concrete
from hexjax.numerics.clocks import marked
from hexjax.tracing.switches import pointwise

# Where a long run looks whether anyone is left. The last ends a lifetime.
PAUSES = 1.003 * np.concatenate(
    [[45, 60, 75, 90, 105, 120, 140, 170, 220, 300, 450, 700], np.geomspace(1e3, 1e9, 13)]
)
FIRST_INSTANT = 1e-100  # a hazard that is infinite at 0 is followed from here
_BLUR = 2e-11  # how late a break can be marked, if it is a tabled age less a starting age
_STRETCH = math.log(1 - math.log(FIRST_INSTANT))


def cut_times(flat: Flat, setting: Setting) -> tuple[Float[Array, " cut"], Int[Array, " time"]]:
    """The sorted cuts from 0 to the horizon, and which of them are the trace's times."""
    limit = setting.limit
    end = setting.horizon if math.isfinite(limit) else PAUSES[-1]
    things = [*flat.phases, setting.discount]
    breaks = [marked(things, "model", ("break",), limit)]
    breaks += [_switches(flat, law) for _, _, law in flat.laws() if isinstance(law, Occupancy)]
    # The value of a stay has a kink where one of its own breaks meets one of the model's.
    lags = marked(flat.phases, "state", until=limit)
    xp: Any = np if is_concrete(breaks, lags, end) else jnp
    kinks = xp.concatenate([*breaks, xp.reshape(end, 1)])[:, None] - lags[None, :]
    bends = marked(things, "model", ("bend",), limit)
    xp = xp if is_concrete(bends) else jnp
    times = np.array(setting.times or (), dtype=float)
    inner = xp.concatenate([*breaks, kinks.ravel(), bends, PAUSES[limit > PAUSES], times])
    inner = xp.where(inner < end, xp.where(inner > _BLUR, inner, 0.0), end)
    cuts = xp.concatenate([xp.zeros(1), inner, xp.reshape(end, 1)])
    asked = np.arange(len(cuts) - 1 - len(times), len(cuts) - 1)
    if xp is np:
        cuts, place = np.unique(cuts, return_inverse=True)
        return jnp.asarray(cuts), jnp.asarray(place[asked])
    order = jnp.argsort(jax.lax.stop_gradient(cuts), stable=True)
    return cuts[order], jnp.argsort(order)[asked]


def _switches(flat: Flat, law: Occupancy) -> Float[Array, " break"]:
    """When a force of infection is switched by time, as in a lockdown."""
    return pointwise(lambda t: law.fn(np.zeros(len(flat.layout.states)), t))[1]


class Progress(NamedTuple):
    y: Float[Array, " size"]
    t: Float[Array, ""]  # how far it was worth solving
    step: Float[Array, ""]  # a guess at the next step, in years
    failed: Bool[Array, ""]


def weight(setting: Setting, t: Any) -> Any:
    """How much those left at `t` matter: fully to a trace, otherwise as discounted."""
    factor = jnp.stack([side.factor(t) for side in setting.discount.sides]).max(axis=0)
    return jnp.where(t < max(setting.times or (), default=0.0), jnp.maximum(factor, 1.0), factor)


def march(system: System, cuts: Array, rtol: Array, engine: Any) -> tuple[Progress, Array]:
    """Solve each segment on a unit interval, so that a moving cut is an ordinary parameter."""
    from hexjax.engines.deq.stepper import cross

    # An epidemic can come back from a share far too small to count in any total.
    atol = rtol * (1e-12 if system.interacting else 1e-4)
    rough = not all(getattr(law, "gentle", True) for _, _, law in system.flat.laws())
    # Invalid values are not solved for: their slopes would use up every step allowed.
    invalid = ~jnp.array([jnp.all(holds) for holds, _ in system.flat.checks()], dtype=bool).all()

    def field(s: Any, y: Array, ends: Any) -> Array:
        t, speed = _time(s, ends[0], ends[1], rough)
        return jnp.where(invalid, 0.0, speed * system.slope(t, y))

    def segment(now: Progress, ends: tuple[Array, Array]) -> tuple[Progress, Array]:
        lo, hi = ends
        left = system.at_risk(now.y) * weight(system.setting, lo)
        over = now.failed | (left < rtol * 1e-3) | (now.t < lo)
        lo, hi = jnp.where(over, now.t, lo), jnp.where(over, now.t, hi)
        width = jax.lax.stop_gradient(hi - lo)
        first = now.step / jnp.maximum(width, now.step)
        y, steps, failed = cross(field, now.y, (lo, hi), first, rtol, atol, engine)
        step = jnp.where(steps > 1, 2.2 * width / steps, jnp.maximum(now.step, 2 * width))
        failed |= now.failed
        y = jnp.where(failed, now.y, y)
        return Progress(y, hi, step, failed), y

    y = jnp.where(invalid, 0.0, system.start())
    start = Progress(y, jnp.zeros(()), jnp.full((), 0.05), invalid)
    last, path = jax.lax.scan(segment, start, (cuts[:-1], cuts[1:]))
    return last, jnp.concatenate([start.y[None], path])


def _time(s: Array, lo: Array, hi: Array, rough: bool) -> tuple[Array, Array]:
    """The time at `s` along a segment, kept clear of the jumps at its ends, and its derivative."""
    share, slope = s, jnp.ones_like(s)
    if rough:  # a power of time is smooth in the logarithm of its logarithm
        depth = jnp.exp(_STRETCH * (1 - s))
        share = jnp.where(lo > 0, s, jnp.exp(1 - depth))
        slope = jnp.where(lo > 0, 1.0, share * depth * _STRETCH)
    t = lo + (hi - lo) * share
    inside = jnp.maximum(
        jnp.minimum(t, hi - _BLUR - 2e-13 * hi), jnp.where(lo > 0, lo + 2e-13 * (lo + 1), 0.0)
    )
    return t + jax.lax.stop_gradient(inside - t), (hi - lo) * slope
