"""The Renewal engine: totals, their error, and the trace."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hexjax.engines.base import DIVERGES, Engine, Setting, Solution, other_structures
from hexjax.engines.renewal.march import March, march
from hexjax.engines.renewal.panels import is_crowded, panel_edges
from hexjax.engines.renewal.sources import Panels
from hexjax.engines.shared import stays
from hexjax.engines.shared.network import Network
from hexjax.model.discount import Decline, Discounting
from hexjax.model.flat import Flat
from hexjax.numerics.arrays import number
from hexjax.numerics.clocks import marked
from hexjax.survival.fields import library
from hexjax.survival.law import has_atoms

# An event exactly at the horizon counts, also if it ends a chain of fixed times.
_PAST = 1 + 1e-12


@dataclasses.dataclass(frozen=True, kw_only=True)
class Renewal(Engine):
    """Exact totals and traces of a Multistate with hazards and payoffs on either clock, or both.

    Model time is cut at every break and into about `panels` more parts. `nodes` is the number of
    polynomials on each, and of Gauss points in each piece of a stay; run time grows with its
    square. A run warns if the estimated relative error of a total exceeds `tolerance`.
    """

    nodes: int = 8
    panels: int = 4
    tolerance: float = 1e-5

    knob: ClassVar[str] = "nodes"
    pays_schedules: ClassVar[bool] = True

    def __post_init__(self) -> None:
        stays.check_settings(self, nodes=4, panels=1)

    def refusals(self, flat: Flat, setting: Setting) -> Iterator[str]:
        yield from other_structures(flat, "multistate")

    def explain(self, code: int) -> str:
        return stays.DIVERGENCE if code == DIVERGES else ""

    def solve(self, flat: Flat, setting: Setting) -> Solution:
        network = Network.of(flat)
        panels = self._panels(flat, network, setting.discount, setting.horizon, setting.limit)
        solved = march(flat, network, panels)
        payoffs, coarse = (
            stays.booked(flat, [(i, y.yearly[level], y.lumps[level]) for i, y in solved.totals])
            for level in (0, 1)
        )
        # Both levels share the quadrature within stays, so its error is added.
        miss = jnp.abs((payoffs - coarse).sum(axis=0))
        miss += sum(jnp.abs(totals.doubt[0]) for _, totals in solved.totals)
        error, fault, flows = stays.relative(miss, payoffs, flat.layout), None, None
        if math.isinf(setting.limit):
            tail = _left_out(panels, solved, payoffs)
            error, fault = error + tail, stays.divergence(tail)
        if setting.times is not None:
            flows, flow_error = self._flows(flat, setting, setting.times)
            error = jnp.maximum(error, flow_error)
        return Solution(payoffs, fault, error, flows)

    def _panels(
        self,
        flat: Flat,
        network: Network,
        discount: Discounting,
        horizon: Any,
        limit: float,
        times: tuple[float, ...] = (),
    ) -> Panels:
        horizon = number(horizon * _PAST)
        edges = panel_edges(flat, network, discount, horizon, limit, self.panels, times)
        crowded = is_crowded(flat, network, limit) and not times
        terms = self.nodes // 2 + 1 if crowded else self.nodes
        return Panels(edges, horizon, limit, discount, flat.layout, terms, self.nodes, bool(times))

    def _flows(
        self, flat: Flat, setting: Setting, times: tuple[float, ...]
    ) -> tuple[Float[Array, "time transition"], Float[Array, ""]]:
        """The transitions up to each time, and their error."""
        limit = min(setting.limit, max(times))
        undiscounted = Discounting((Decline(number([0.0]), (0.0,)),))
        bare = dataclasses.replace(flat, phases=tuple(map(_without_payoffs, flat.phases)))  # type: ignore[type-var]
        network = Network.of(bare)
        panels_until = functools.partial(self._panels, bare, network, undiscounted, limit=limit)

        if is_crowded(bare, network, limit) and _has_smooth_stays(bare):
            # Panels are short already, so one solve with an edge at each time will do.
            end = library(setting.horizon).minimum(limit, setting.horizon)
            panels = panels_until(end, times=times)
            passed = (panels.edges[:-1] + panels.edges[1:])[None, :] / 2 < np.array(times)[:, None]
            flows = jnp.einsum("tp,xpl->txl", passed * 1.0, _counts(bare, network, panels)[:, :-1])
        else:
            ends = jnp.minimum(np.array(times), setting.horizon)
            flows = jax.lax.map(lambda end: _counts(bare, network, panels_until(end)), ends)
        miss = jnp.abs(flows[..., 0] - flows[..., 1]) / jnp.maximum(flows[..., 0], 1.0)
        return flows[..., 0], jax.lax.stop_gradient(miss.max(initial=0.0))


def _has_smooth_stays(flat: Flat) -> bool:
    """Whether no time of a trace is echoed at earlier times, by a point mass or a break."""
    later = [phase for phase in flat.phases if phase.entered]
    return not marked(later, "state").size and not any(map(has_atoms, flat.phases))


def _counts(
    flat: Flat, network: Network, panels: Panels
) -> Float[Array, "transition *panel level"]:
    shape = (len(panels.edges),) * panels.by_panel
    by_phase = [jnp.zeros((2, len(phase.exits), *shape)) for phase in flat.phases]
    for i, totals in march(flat, network, panels).totals:
        by_phase[i] += totals.counts
    return flat.by_transition(jnp.moveaxis(jnp.concatenate(by_phase, axis=1), 0, -1))


def _without_payoffs(phase: Any) -> Any:
    nothing = (None,) * len(phase.rates)
    lumps = (nothing,) * len(phase.exits)
    return dataclasses.replace(phase, rates=nothing, lumps=lumps, payments=())


def _left_out(panels: Panels, solved: March, payoffs: Array) -> Float[Array, ""]:
    """The relative size of what a lifetime earns near and past the end of its stays and panels."""
    tail = solved.last + sum(jnp.abs(totals.tail[0]) for _, totals in solved.totals)
    beyond = jnp.abs(solved.beyond) * jnp.exp(-panels.discount.lowest() * panels.edges[-1])
    return stays.relative(tail, payoffs, panels.layout) + jax.lax.stop_gradient(beyond)
