"""Payoffs counted at cycle boundaries, by an integration rule or explicit weights."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from hexjax.engines.markov.cohort import Cycle, Frame
from hexjax.engines.markov.ledger import Accounts, Books, weighed
from hexjax.engines.shared.cycles import combine, nudged, tabulate
from hexjax.model.flat import Phase
from hexjax.model.profiles import Profile


class Prices(NamedTuple):
    """The state-clock factors of a phase's payoffs, as `tabulate` gives them."""

    rates: list[Any]  # by column
    lumps: list[list[Any]]  # by exit, then column


def tunnel_prices(frame: Frame, phase: Phase, u: Any, u_leaving: Any) -> Prices:
    """Prices for slots with time in state `u` at a boundary, and `u_leaving` at the next."""
    leaving = nudged(u_leaving, -1 if isinstance(frame.integration, str) else 0)
    return Prices(
        [tabulate(payoff, lambda f: f.at(u, 0.0)) for payoff in phase.rates],
        [[tabulate(payoff, lambda f: f.at(leaving, 0.0)) for payoff in row] for row in phase.lumps],
    )


def counted(
    frame: Frame,
    cycle: Cycle,
    phase: Phase,
    prices: Prices | None,
    books: Books,
    people: Array,
    leaving: Sequence[tuple[Array, Any]],
) -> Books:
    """Book the `people` at the start of a cycle, and at its end those who left during it.

    `leaving` has, for each exit, two factors whose product is the flow by slot. Without `prices`
    everyone has been in the state since time 0.
    """
    assert cycle.weights is not None
    before, after, once = cycle.weights
    sided = isinstance(frame.integration, str)

    def read(payoff: Profile, table: Any, t: Array, side: int, cycles_on: int = 0) -> Any:
        time = nudged(t, side if sided else 0)
        if prices is not None:
            return combine(payoff, table, lambda g: g.at(0.0, time))
        if frame.memory is None:
            return payoff.at(time, time)
        # The last remembered cycle holds, so the clock stops just inside it.
        held = frame.grid.at(frame.memory - 1 + cycles_on)
        stopped = nudged(held, (-1 if cycles_on else 1) if sided else 0)
        return payoff.at(jnp.minimum(time, stopped), time)

    def stay(side: int, column: int | None) -> Array:
        value = before + after
        if column is not None:
            payoff: Any = phase.rates[column]
            table = prices and prices.rates[column]
            if sided and _may_step(payoff, prices is None):
                early, late = (read(payoff, table, cycle.start, way) for way in (-1, 1))
                value = before * early + after * late
            else:
                value = value * read(payoff, table, cycle.start, 0)
        return frame.grid.cycle * cycle.factors[side] * weighed(people, value)

    def move(exit: int, accounts: Accounts) -> Accounts:
        def earned(side: int, column: int | None) -> Array:
            exposed, value = leaving[exit]
            if column is not None:
                payoff: Any = phase.lumps[exit][column]
                value = value * read(
                    payoff, prices and prices.lumps[exit][column], cycle.end, -1, 1
                )
            factor = cycle.factors[side] * jnp.exp(-cycle.forces[side])
            return once * factor * weighed(exposed, value)

        return frame.ledger.add(accounts, earned)

    lumps = [move(exit, accounts) for exit, accounts in enumerate(books.lumps)]
    return Books(frame.ledger.add(books.rates, stay), lumps)


def _may_step(payoff: Profile, on_either_clock: bool) -> bool:
    return any(on_either_clock or mark.clock == "model" for mark in payoff.marks())
