"""Discounting: as the modeller states it, and as the engines use it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hexjax.errors import ModelError
from hexjax.model.profiles import Steps
from hexjax.numerics.arrays import is_concrete, number, scalar
from hexjax.numerics.clocks import Mark, Timed

_LEAST = -0.5


class Decline(Timed):
    """One side's discounting: continuous rates that step on the model clock."""

    rates: Float[Array, " step"]
    starts: tuple[float, ...] = eqx.field(static=True)

    @property
    def stepped(self) -> bool:
        return len(self.starts) > 1

    @property
    def clocks(self) -> frozenset[str]:
        return frozenset({"model"} if self.stepped else ())

    def marks(self) -> list[Mark]:
        return [Mark("break", "model", np.array(self.starts[1:]))] if self.stepped else []

    def exponent(self, t: ArrayLike) -> Float[Array, "..."]:
        """The rate integrated from 0 to `t`."""
        total = self.rates[0] * jnp.asarray(t)
        for i, start in enumerate(self.starts[1:], 1):
            total += (self.rates[i] - self.rates[i - 1]) * jnp.maximum(jnp.asarray(t) - start, 0.0)
        return total

    def factor(self, t: ArrayLike) -> Float[Array, "..."]:
        return jnp.exp(-self.exponent(t))

    def rate(self, t: ArrayLike = 0.0) -> Float[Array, "..."]:
        """The continuous rate in force at `t`."""
        rate = self.rates[0]
        for i, start in enumerate(self.starts[1:], 1):
            rate = jnp.where(jnp.asarray(t) >= start, self.rates[i], rate)
        return rate


class Discounting(Timed):
    """The discounting of costs, then of effects. One entry serves both if they are the same."""

    sides: tuple[Decline, ...]

    @property
    def costs(self) -> Decline:
        return self.sides[0]

    @property
    def effects(self) -> Decline:
        return self.sides[-1]

    @property
    def stepped(self) -> bool:
        return any(side.stepped for side in self.sides)

    def side(self, is_cost: bool) -> int:
        """The position in `sides` of a cost or effect column."""
        return 0 if is_cost else len(self.sides) - 1

    def lowest(self) -> Float[Array, ""]:
        """The lowest continuous rate of either side at any time."""
        return jnp.min(jnp.concatenate([side.rates for side in self.sides]))

    def switched_off(self) -> "Discounting":
        """No discounting, in the same shape so that nothing is compiled again."""
        zeros = (Decline(number(np.zeros(len(s.starts))), s.starts) for s in self.sides)
        return Discounting(tuple(zeros))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Discount:
    """Yearly discount rates for costs and for effects.

    A rate is a number, or steps with time: `{0: 0.035, 30: 0.03}` or `hx.Steps` on the model
    clock. The factor is `(1 + r) ** -t`, or `exp(-r t)` with `continuous=True`.
    """

    costs: Any
    effects: Any
    continuous: bool = False

    def __post_init__(self) -> None:
        self._lowered()

    def _lowered(self) -> Discounting:
        stated = (self.costs,) if self.costs is self.effects else (self.costs, self.effects)
        return Discounting(tuple(_decline(rate, self.continuous) for rate in stated))

    def factors(self, t: ArrayLike) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
        """The discount factors at time `t`, for costs and for effects."""
        lowered = self._lowered()
        return lowered.costs.factor(t), lowered.effects.factor(t)


def describe(discount: Discount) -> dict[str, Any]:
    """The rates as plain data: a number, or [start, rate] pairs."""

    def plain(rate: Any) -> Any:
        starts, rates = _steps(rate)
        pairs = [[start, float(value)] for start, value in zip(starts, rates, strict=True)]
        return pairs if len(pairs) > 1 else pairs[0][1]

    sides = {"costs": plain(discount.costs), "effects": plain(discount.effects)}
    return {**sides, "continuous": discount.continuous}


def _steps(rate: Any) -> tuple[tuple[float, ...], Float[Array, " step"]]:
    by_name = isinstance(rate, Mapping) and any(isinstance(start, str) for start in rate)
    if by_name or isinstance(rate, list | tuple):
        raise ModelError(
            f"A discount rate is a number or {{start: rate}}, not {rate!r}. For a rate on each "
            "side, write hx.Discount(costs=..., effects=...)."
        )
    if isinstance(rate, Mapping):
        rate = Steps(sorted(rate), [rate[start] for start in sorted(rate)], clock="model")
    if not isinstance(rate, Steps):
        return (0.0,), scalar(rate, "A discount rate")[None]
    if rate.clock != "model" or not is_concrete(rate.starts):
        raise ModelError("A stepped discount rate needs fixed starts and clock='model'.")
    return tuple(rate.starts.tolist()), rate.values


def _decline(rate: Any, continuous: bool) -> Decline:
    starts, rates = _steps(rate)
    if not is_concrete(rates):
        rates = rates * jnp.where((rates > _LEAST) & (rates < 1), 1.0, jnp.nan)  # cannot raise
        return Decline(rates if continuous else jnp.log1p(rates), starts)
    for value in rates.tolist():
        if not _LEAST < value < 1:
            hint = f" For {value:g}%, write {value / 100:g}." if value >= 1 else ""
            raise ModelError(f"A discount rate is a fraction below 1, not {value:g}.{hint}")
    return Decline(rates if continuous else number(np.log1p(rates)), starts)
