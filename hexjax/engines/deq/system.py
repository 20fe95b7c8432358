"""The forward equations of a flat model, with an accumulator for each thing that is counted."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hexjax.engines.base import Setting
from hexjax.engines.deq import stays
from hexjax.model.flat import Flat
from hexjax.model.occupancy import Occupancy
from hexjax.model.profiles import Profile
from hexjax.numerics.stacking import alike, stack

# A stay of 30 milliseconds is as good as none, and a Gompertz hazard has no other bound.
_FASTEST = 1e9


class _Payoff(NamedTuple):
    profile: Profile
    source: int  # among the phases' occupancies, then the edges' flows
    side: int  # of the discounting
    state: int
    column: int


def _together(read: Callable[..., Any], trees: Sequence[Any]) -> Callable[..., Array]:
    """`read(tree, *args)` for all trees, compiled once for each kind, so that big models scale."""
    groups = alike(trees)
    order = np.argsort(np.concatenate(groups)) if groups else np.zeros(0, int)
    stacks = [(len(group), *stack([trees[i] for i in group])) for group in groups]

    def group(size: int, rows: list[Any], rebuild: Callable, args: tuple[Any, ...]) -> Array:
        return jax.vmap(lambda row: read(rebuild(row), *args), axis_size=size)(rows)

    return lambda *args: jnp.concatenate([jnp.zeros(0), *(group(*s, args) for s in stacks)])[order]


def _hazard(law: Any, t: Array, shares: Array) -> Array:
    if isinstance(law, Occupancy):
        return law.fn(shares, t)
    hazard = law.stay_hazard(t, 0.0)
    return jnp.where((hazard > _FASTEST) & (t > 1), _FASTEST, hazard)


class System:
    """The state is one vector: occupancy by phase, then the accumulators."""

    def __init__(self, flat: Flat, setting: Setting, nodes: int, brief: bool) -> None:
        self.flat, self.setting = flat, setting
        laws = [law for _, _, law in flat.laws()]
        self.interacting = any(isinstance(law, Occupancy) for law in laws)
        self._hazards = _together(_hazard, laws)
        self._origins, targets = np.array(flat.edges, dtype=int).reshape(-1, 2).T
        self._out = np.equal.outer(self._origins, np.arange(len(flat.phases))).astype(float)
        self._in = np.equal.outer(targets, flat.state_of).astype(float)
        self._shares = jnp.stack([phase.share for phase in flat.phases])

        payoffs = self._payoffs()
        # A constant is not solved for: it multiplies its source's discounted total afterwards.
        self._fixed = [p for p in payoffs if not p.profile.clocks]
        self._tallies = sorted({(p.source, p.side) for p in self._fixed})
        self._varying = [p for p in payoffs if p.profile.clocks]
        self._values = _together(lambda p, t: p.at(t, t), [p.profile for p in self._varying])
        self.worths = {
            i: stays.Worth(phase, setting, flat.layout, nodes, brief)
            for i, phase in enumerate(flat.phases)
            if stays.cells(phase)
        }
        self._counted = len(laws) if setting.times is not None else 0

    def start(self) -> Float[Array, " size"]:
        phases = self.flat.phases
        occupancy = jnp.stack([phase.start for phase in phases])
        earned = [
            phases[i].start * worth.at(jnp.zeros(()))
            if phases[i].starts
            else jnp.zeros(len(stays.cells(phases[i])))
            for i, worth in self.worths.items()
        ]
        blank = self._counted + self.interacting + len(self._tallies) + len(self._varying)
        return jnp.concatenate([occupancy, jnp.zeros(blank), *earned])

    def slope(self, t: Array, y: Float[Array, " size"]) -> Float[Array, " size"]:
        occupancy = self.occupancy(y)
        hazards = self._hazards(t, self.flat.by_state(jnp.where(occupancy < 0, 0.0, occupancy)))
        flows = occupancy[self._origins] * hazards
        inflow = self._shares * _times(flows, self._in)
        sources = jnp.concatenate([occupancy, flows])
        factors = jnp.stack([side.factor(t) for side in self.setting.discount.sides])

        def discounted(pairs: list[tuple[int, int]]) -> Array:
            source, side = np.array(pairs, dtype=int).reshape(-1, 2).T
            return sources[source] * factors[side]

        negative = jnp.minimum(hazards, 0.0).sum(keepdims=True)
        return jnp.concatenate(
            [
                inflow - _times(flows, self._out),
                flows[: self._counted],
                negative[: int(self.interacting)],
                discounted(self._tallies),
                discounted([(p.source, p.side) for p in self._varying]) * self._values(t),
                *(inflow[i] * worth.at(t) for i, worth in self.worths.items()),
            ]
        )

    def occupancy(self, y: Array) -> Float[Array, "phase ..."]:
        return y[: len(self.flat.phases)]

    def flows(self, y: Array) -> Float[Array, "edge ..."]:
        return y[len(self.flat.phases) :][: self._counted]

    def went_negative(self, y: Array) -> Any:
        """Whether a hazard that depends on occupancy was ever below 0."""
        return self.interacting and y[len(self.flat.phases) + self._counted] < -1e-9

    def at_risk(self, y: Array) -> Float[Array, ""]:
        """The part of the cohort that can still move or earn."""
        return jnp.abs(self.occupancy(y)) @ active(self.flat)

    def totals(self, y: Array) -> Float[Array, "state column"]:
        """The accumulators as payoffs by state, without those paid at time 0."""
        flat, sums = self.flat, y[len(self.flat.phases) + self._counted + self.interacting :]
        tally = np.array([self._tallies.index((p.source, p.side)) for p in self._fixed], dtype=int)
        fixed = sums[tally] * jnp.array([p.profile.at(0.0, 0.0) for p in self._fixed])
        places = [(p.state, p.column) for p in (*self._fixed, *self._varying)]
        for i in self.worths:
            booked_to = (flat.state_of[i], *flat.targets[i])
            places += [(booked_to[row], column) for row, column in stays.cells(flat.phases[i])]
        states, columns = np.array(places, dtype=int).reshape(-1, 2).T
        totals = jnp.zeros((len(flat.layout.states), len(flat.layout.columns)))
        return totals.at[states, columns].add(jnp.concatenate([fixed, sums[len(self._tallies) :]]))

    def _payoffs(self) -> list[_Payoff]:
        flat, payoffs, edge = self.flat, [], len(self.flat.phases)
        for i, phase in enumerate(flat.phases):
            sources = (i, *range(edge, edge + len(phase.exits)))
            states = (flat.state_of[i], *flat.targets[i])
            edge += len(phase.exits)
            for source, state, row in zip(
                sources, states, [phase.rates, *phase.lumps], strict=True
            ):
                for column, payoff in enumerate(row):
                    late = stays.settled(payoff, stays.window(phase))
                    side = self.setting.discount.side(flat.layout.is_cost(column))
                    payoffs += [] if late is None else [_Payoff(late, source, side, state, column)]
        return payoffs


def active(flat: Flat) -> np.ndarray:
    """1 for each phase that has an exit or a payoff."""
    return np.array([float(bool(phase.exits or phase.payoffs)) for phase in flat.phases])


def _times(flows: Array, incidence: np.ndarray) -> Array:
    # A small product fuses with its neighbours; a matrix product is a call of its own.
    return (flows[:, None] * incidence).sum(axis=0) if incidence.size < 200 else flows @ incidence
