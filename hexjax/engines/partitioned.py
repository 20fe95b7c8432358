"""Partitioned survival: time in a state is the area between two survival curves."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hexjax.engines.base import (
    DIVERGES,
    SOLVER_FAILED,
    Engine,
    Fault,
    Setting,
    Solution,
    other_structures,
)
from hexjax.engines.shared import cycles, stays
from hexjax.errors import ModelError
from hexjax.model.flat import Flat, Phase
from hexjax.numerics.loops import anywhere
from hexjax.numerics.quadrature import with_lower_degree
from hexjax.survival.stay import Stay, integrate_stay, stay_cuts

_CROSSED = 1e-6  # a smaller overlap of two curves is not worth a warning
_HALVINGS = 14  # a kink placed this well costs less than 1e-8


@dataclasses.dataclass(frozen=True, kw_only=True)
class PartitionedSurvival(Engine):
    """Solves a Partition, by quadrature with `nodes` Gauss points a piece.

    With a `cycle`, the curves are read at cycle boundaries as a spreadsheet would, and summed by
    `integration` (`Markov`'s rules; the trapezoid by default). Where curves cross, the better
    state's is lowered to the worse one's, with a warning.
    """

    cycle: float | None = None
    integration: Any = None
    nodes: int = 12
    tolerance: float = 1e-6

    knob: ClassVar[str] = "nodes"
    single_precision: ClassVar[bool] = True

    def __post_init__(self) -> None:
        stays.check_settings(self, nodes=4)
        object.__setattr__(self, "integration", cycles.as_integration(self.integration))
        if self.cycle is None and self.integration is not None:
            raise ModelError("integration is a rule for a grid of cycles: also give cycle=.")
        if self.cycle is not None and not 0 < self.cycle < math.inf:
            raise ModelError(f"cycle is a positive number of years, not {self.cycle!r}.")

    def refusals(self, flat: Flat, setting: Setting) -> Iterator[str]:
        yield from other_structures(flat, "partition")
        for place, _, payoff in flat.payoffs() if flat.kind == "partition" else ():
            if "state" in payoff.clocks:
                yield f"a payoff by time in a later state, which curves do not tell ({place})"
        if self.cycle is not None and math.isinf(setting.limit):
            yield "a lifetime on a grid of cycles (give a finite horizon, or leave out cycle=)"
        elif self.cycle is not None:
            grid, rule = cycles.Grid.covering(setting.limit, self.cycle), self._rule
            yield from cycles.grid_refusals(rule, grid, setting.horizon, setting.limit)

    def explain(self, code: int) -> str:
        part_cycle = "A patient's horizon ends in a part cycle: round it, or leave out cycle=."
        return {DIVERGES: stays.DIVERGENCE, SOLVER_FAILED: part_cycle}.get(code, "")

    def solve(self, flat: Flat, setting: Setting) -> Solution:
        curves = _Curves(flat, setting)
        if self.cycle is None:
            solution = curves.exact(self.nodes)
        else:
            solution = curves.on_grid(cycles.Grid.covering(setting.limit, self.cycle), self._rule)
        if setting.times is None:
            return solution
        times = jnp.minimum(np.array(setting.times), setting.horizon)
        occupancy = flat.by_state(curves.occupancy(curves.cumulative(times)))
        return solution._replace(occupancy=occupancy.T)

    @property
    def _rule(self) -> cycles.Integration:
        return self.integration or "trapezoid"


class _Curves:
    """A partition's phases are its living states, best first, then the states with no curve."""

    def __init__(self, flat: Flat, setting: Setting) -> None:
        self.flat, self.setting = flat, setting
        self.laws = [phase.exits[0] for phase in flat.phases if phase.exits]
        self.last = flat.phases[len(self.laws) - 1]
        self.dead = flat.state_of.index(flat.targets[0][0])
        self.payoffs = [setting.discount, *(p for phase in flat.phases for p in phase.payoffs)]

    @property
    def _frame(self) -> tuple[Any, Any, Any]:
        """The entry, length and discount rates of the one stay that the cohort has."""
        rates = jnp.concatenate([side.rates for side in self.setting.discount.sides])
        return 0.0, self.setting.horizon, rates

    def cumulative(self, t: Array) -> list[Array]:
        return [law.stay_cumulative(t, 0.0) for law in self.laws]

    def occupancy(self, cumulative: list[Array]) -> Float[Array, "phase time"]:
        alive = jnp.exp(-cumulative[-1])
        rows = [alive * share for share in _shares_of_living(cumulative)]
        others = range(len(rows), len(self.flat.phases))
        return jnp.stack(rows + [(1 - alive) * (i == self.dead) for i in others])

    def exact(self, nodes: int) -> Solution:
        setting, laws = self.setting, self.laws
        frame = self._frame
        cuts = [stay_cuts([law], [], *frame, limit=setting.limit)[1:] for law in laws]
        kinks, crossed = self._crossings(cuts)
        # The last curve has its cuts from the stay. For a smooth other, every second is enough.
        others = [own if law.marks() else own[1::2] for law, own in zip(laws, cuts, strict=True)]
        extra = jnp.concatenate([jnp.zeros(0), *others[:-1], *kinks])

        def totals(coarse: Any) -> tuple[Array, Array]:
            rule = functools.partial(with_lower_degree, coarse)
            stay = integrate_stay(
                laws[-1:], self.payoffs, *frame, nodes, extra, limit=setting.limit, rule=rule
            )
            return self._booked(stay), self._booked(stay.tail(), tail=True).sum(axis=0)

        (payoffs, coarse), (tail, _) = jax.vmap(totals)(np.array([False, True]))
        miss = stays.COARSE_GAIN * (payoffs - coarse).sum(axis=0)
        error = stays.relative(miss, payoffs, self.flat.layout)
        if math.isfinite(setting.limit):
            return Solution(payoffs, None, error, crossed=crossed)
        tail = stays.relative(tail, payoffs, self.flat.layout)
        return Solution(payoffs, stays.divergence(tail, False), error + tail, crossed=crossed)

    def on_grid(self, grid: cycles.Grid, rule: cycles.Integration) -> Solution:
        weights, t = cycles.boundary_weights(rule, grid, self.setting.horizon), grid.times
        cumulative = self.cumulative(jnp.asarray(t))
        occupancy = self.occupancy(cumulative)
        deaths = jnp.diff(occupancy[self.dead], prepend=0.0) * weights.once
        # A payoff that steps at a boundary is read on the side of the cycle that it stands for.
        early = cycles.nudged(t, -1 if isinstance(rule, str) else 0)
        stayed = [
            self._earned(phase.rates, t, row * weights.after * grid.cycle)
            + self._earned(phase.rates, early, row * weights.before * grid.cycle)
            for phase, row in zip(self.flat.phases, occupancy, strict=True)
        ]
        died = self._earned(self.last.lumps[0], early, deaths)
        crossed = _overlap(cumulative, t <= self.setting.horizon)
        on_boundary = grid.on_boundary(jnp.asarray(self.setting.horizon))
        payoffs = self._book(stayed, died, weights.once[0])
        return Solution(payoffs, Fault.where(~on_boundary, SOLVER_FAILED), crossed=crossed)

    def _booked(self, stay: Stay, tail: bool = False) -> Array:
        shares = _shares_of_living(self.cumulative(stay.u))
        stayed = [
            self._earned(phase.rates, stay.u, stay.years * share)
            for phase, share in zip(self.flat.phases, shares, strict=False)
        ]
        for i, phase in enumerate(self.flat.phases[len(stayed) :], len(stayed)):
            stayed.append(self._while_dead(phase, stay, tail) if i == self.dead else 0 * stayed[0])
        died = self._earned(self.last.lumps[0], stay.u, stay.exits[0])
        return self._book(stayed, died, 0.0 if tail else 1.0)

    def _while_dead(self, phase: Phase, stay: Stay, tail: bool) -> Float[Array, " column"]:
        """A yearly payoff in the dead state: everyone's, less that of the living."""
        if not any(rate is not None for rate in phase.rates):
            return jnp.zeros(len(phase.rates))
        everyone = integrate_stay([], self.payoffs, *self._frame, 12, limit=self.setting.limit)
        everyone = everyone.tail() if tail else everyone
        whole = self._earned(phase.rates, everyone.u, everyone.years)
        return whole - self._earned(phase.rates, stay.u, stay.years)

    def _earned(self, payoffs: tuple[Any, ...], t: Any, weights: Array) -> Float[Array, " column"]:
        return stays.priced(t, t, self.setting.discount, self.flat.layout, weights, payoffs)

    def _book(self, stayed: list[Array], died: Array, once: Any) -> Float[Array, "state column"]:
        stayed[self.dead] += died
        return self.flat.book(jnp.stack(stayed), initial_weight=once)

    def _crossings(self, cuts: list[Array]) -> tuple[list[Array], Bool[Array, ""]]:
        """Where neighbouring curves cross, and whether any overlap matters."""
        kinks, crossed = [], jnp.array(False)
        for better, worse, own in zip(self.laws, self.laws[1:], cuts[1:], strict=False):
            ends = jax.lax.stop_gradient(own)
            t = (
                ends[:, None] + jnp.diff(ends, prepend=0.0)[:, None] * np.array([-0.9, -0.5, 0.0])
            ).ravel()
            cumulative = [law.stay_cumulative(t, 0.0) for law in (better, worse)]
            crossed |= _overlap(cumulative, True)
            kinks.append(_sign_changes(better, worse, t, cumulative[0] < cumulative[1]))
        return kinks, crossed


def _shares_of_living(cumulative: list[Array]) -> list[Array]:
    """Each state's share of the living, with every curve capped by those of worse states."""
    below, highest = [], cumulative[-1]
    for own in cumulative[-2::-1]:
        highest = jnp.where(own >= highest, own, highest)
        below.append(jnp.exp(cumulative[-1] - highest))
    edges: list[Any] = [0.0, *below[::-1], jnp.ones_like(highest)]
    return [upper - lower for lower, upper in itertools.pairwise(edges)]


def _overlap(cumulative: list[Array], within: Any) -> Bool[Array, ""]:
    survival = jnp.exp(-jnp.stack(cumulative))
    return jnp.any((survival[:-1] - survival[1:] > _CROSSED) & within)


def _sign_changes(better: Any, worse: Any, t: Array, above: Array) -> Float[Array, " 3"]:
    """The first three times at which the curves swap order; 0 for each that there is not."""
    swaps = jnp.cumsum(above[1:] != above[:-1])
    found = swaps[None, :] > np.arange(3)[:, None]
    index = jnp.argmax(found, axis=1)
    better, worse = jax.lax.stop_gradient((better, worse))
    before = above[index]

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        same = (better.stay_cumulative(middle, 0.0) < worse.stay_cumulative(middle, 0.0)) == before
        return jnp.where(same, middle, bracket[0]), jnp.where(same, bracket[1], middle)

    halvings = jnp.where(anywhere(found.any()), _HALVINGS, 0)
    lo, hi = jax.lax.fori_loop(0, halvings, halve, (t[index], t[index + 1]))
    return jnp.where(found[:, -1], (lo + hi) / 2, 0.0)
