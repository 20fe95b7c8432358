"""Payoffs on the state clock, booked on entry as their expected value over the stay."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hexjax.engines.base import Setting
from hexjax.engines.shared.stays import earned
from hexjax.model.flat import Layout, Phase
from hexjax.model.profiles import Profile, as_profile
from hexjax.numerics.clocks import Mark, Timed, marked
from hexjax.numerics.exponential_polynomials import Term
from hexjax.numerics.quadrature import gauss, ordered
from hexjax.survival.stay import Stay, integrate_stay


def on_state_clock(payoff: Profile | None) -> bool:
    return payoff is not None and "state" in payoff.clocks


def window(phase: Phase) -> float:
    """The time in state after which every payoff has settled."""
    return max((p.settles() for p in phase.payoffs if "state" in p.clocks), default=0.0)


def settled(payoff: Profile | None, after: float) -> Profile | None:
    """The part of a payoff that needs no state clock: its value once it has settled."""
    if payoff is None or not on_state_clock(payoff):
        return payoff
    if math.isinf(after):
        return None
    return _Late(payoff, after) if "model" in payoff.clocks else as_profile(payoff.at(after, 0.0))


class _Late(Profile):
    profile: Profile
    after: Any

    @property
    def clocks(self) -> frozenset[str]:
        return frozenset({"model"})

    def at(self, u: Any, t: Any) -> Float[Array, "..."]:
        return self.profile.at(self.after, t)

    def local(self, u: Any, t: Any) -> list[Term] | None:
        return None


class _Ahead(Timed):
    """Model-clock marks as seen from `entry`, so that only those within reach are kept."""

    things: list[Timed]
    entry: Any

    def marks(self) -> list[Mark]:
        return [mark._replace(shift=mark.shift + self.entry) for mark in super().marks()]


def early(phase: Phase) -> Phase:
    """The phase with only what `settled` leaves out of its payoffs."""

    def excess(payoff: Profile | None) -> Profile | None:
        if payoff is None or not on_state_clock(payoff):
            return None
        late = settled(payoff, window(phase))
        return payoff if late is None else payoff - late

    lumps = tuple(tuple(map(excess, row)) for row in phase.lumps)
    return dataclasses.replace(phase, rates=tuple(map(excess, phase.rates)), lumps=lumps)


def cells(phase: Phase) -> list[tuple[int, int]]:
    """(row, column) of each payoff on the state clock. Row 0 is by the year; then the exits."""
    rows = enumerate([phase.rates, *phase.lumps])
    return [(i, j) for i, row in rows for j, payoff in enumerate(row) if on_state_clock(payoff)]


@dataclasses.dataclass(frozen=True)
class Worth:
    """What a stay in one phase earns on the state clock, as a function of when it starts."""

    phase: Phase
    setting: Setting
    layout: Layout
    nodes: int
    brief: bool  # whether few leave within the window, so that one plain Gauss rule spans it

    def at(self, entry: Any) -> Float[Array, " cell"]:
        return self._earned(self._stay(entry), entry)

    def doubt(self, entries: Float[Array, " entry"]) -> tuple[Array, Array]:
        """By cell, the relative error of the rule and what it leaves out of a lifetime."""
        finer = dataclasses.replace(self, nodes=self.nodes * 3 // 2, brief=False)

        def probe(entry: Array) -> tuple[Array, Array, Array]:
            stay = finer._stay(entry)
            value = self._earned(stay, entry)
            endless = math.isinf(self.setting.limit) and math.isinf(window(self.phase))
            tail = self._earned(stay.tail(), entry) if endless else 0 * value
            return value, self.at(entry) - value, tail

        size, miss, tail = (jnp.abs(x).max(axis=0) for x in jax.vmap(probe)(entries))
        return jax.lax.stop_gradient((miss / (size + 1e-200), tail / (size + 1e-200)))

    def _earned(self, stay: Stay, entry: Any) -> Float[Array, " cell"]:
        yearly, lumps = earned(early(self.phase), stay, entry, self.setting.discount, self.layout)
        return jnp.stack([lumps[i - 1, j] if i else yearly[j] for i, j in cells(self.phase)])

    def _stay(self, entry: Any) -> Stay:
        phase, setting, span = self.phase, self.setting, window(self.phase)
        length: Any = span
        if math.isfinite(setting.limit):
            length = jnp.clip(setting.horizon - entry, max=span)
        reach = min(span, setting.limit)
        things = [*phase.exits, *early(phase).payoffs, setting.discount]
        ahead = marked(_Ahead(things, entry), "model", ("break", "bend"), reach)
        if self.brief:
            inner = jnp.concatenate([marked(things, "state", until=reach * (1 - 1e-9)), ahead])
            return _plain_stay(phase, entry, length, inner, self.nodes)
        rates = jnp.concatenate([side.rates for side in setting.discount.sides])
        payoffs = early(phase).payoffs
        return integrate_stay(
            phase.exits,
            payoffs,
            entry,
            length,
            rates,
            self.nodes,
            ahead,
            limit=reach,
            model_kinds=(),
        )


def _plain_stay(phase: Phase, entry: Any, length: Any, inner: Array, nodes: int) -> Stay:
    inner = jnp.where(inner < length, jnp.where(inner > 0, inner, 0.0), length)
    cuts = jnp.concatenate(
        [np.zeros(1), ordered(inner) if inner.size > 1 else inner, length + np.zeros(1)]
    )
    x, weights = (part[:, None] for part in gauss(nodes))
    u = (cuts[None, :-1] + jnp.diff(cuts)[None, :] * x).ravel()
    level = sum((law.stay_cumulative(u, entry) for law in phase.exits), jnp.zeros(()))
    years = (jnp.diff(cuts)[None, :] * weights).ravel() * jnp.exp(-level)
    exits = tuple(years * law.stay_hazard(u, entry) for law in phase.exits)
    return Stay(u, years, exits, jnp.zeros(()), jnp.zeros(()), cuts)
