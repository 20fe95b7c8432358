"""Cycles in which everyone moves at most once, at the end: a Chain, or naive embedding."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hexjax.engines.markov.blocks import unzip
from hexjax.engines.markov.boundaries import counted, tunnel_prices
from hexjax.engines.markov.cohort import NEVER, Cohort, Cycle, Frame, added, aged, is_tunnel
from hexjax.engines.markov.ledger import Books, weighed
from hexjax.engines.shared.cycles import exit_probabilities, exit_tables, invalid, slot_count
from hexjax.model.flat import Phase
from hexjax.numerics.clocks import timed_in

_NOBODY = 1e-12


def starts_apart(phase: Phase) -> bool:
    """Whether the starting cohort needs a phase of its own, as a payoff reads the state clock.

    It enters at a boundary's right, while later entrants stand for both sides of theirs.
    """
    return any("state" in payoff.clocks for payoff in timed_in(phase.rates))


class Stepped:
    """The cycle of a chain."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.tables = frame.blocks.map(self._tabulate)

    def slots(self, phase: Phase) -> int:
        return slot_count(phase, self.frame.grid, self.frame.memory)

    def __call__(self, cohort: Cohort, cycle: Cycle) -> Cohort:
        blocks = self.frame.blocks
        own = (self.tables, cohort.people, cohort.books, cohort.failed)
        staying, leaving, books, failed = unzip(blocks.map(lambda *x: self._leave(cycle, *x), *own))
        people = blocks.map(_arrive, staying, blocks.route(leaving))
        return Cohort(people, books, added(cohort.flows, leaving), failed)

    def _tabulate(self, phase: Phase) -> Any:
        if not is_tunnel(phase):
            return None
        slot = np.arange(float(self.slots(phase)))
        u, later = self.frame.grid.at(slot), self.frame.grid.at(slot + 1)
        return exit_tables(phase, u, later), tunnel_prices(self.frame, phase, u, later)

    def _leave(
        self, cycle: Cycle, phase: Phase, tables: Any, people: Array, books: Books, failed: Array
    ) -> tuple[Array, list[Array], Books, Array]:
        chances, wrong = self._chances(cycle, phase, tables, people)
        leaving = [(people, chance) for chance in chances]
        flows = [weighed(*pair) for pair in leaving]
        if wrong.ndim and chances:
            # A NaN carries the verdict through a sum that is needed anyway: twice as fast.
            widest = int(np.argmax([chance.ndim for chance in chances]))
            flows[widest] = weighed(people, jnp.where(wrong, jnp.nan, chances[widest]))
            wrong = jnp.isnan(flows[widest])
        failed = jnp.minimum(failed, jnp.where(wrong.any(), cycle.number, NEVER))
        books = counted(self.frame, cycle, phase, tables and tables[1], books, people, leaving)
        return people * (1 - sum(chances)), flows, books, failed

    def _chances(
        self, cycle: Cycle, phase: Phase, tables: Any, people: Array
    ) -> tuple[list[Array], Array]:
        """Each exit's probability, 0 where it cannot apply, and in which slots they are wrong."""
        grid, memory = self.frame.grid, self.frame.memory
        reached = cycle.end > cycle.start
        # Past the horizon a profile may have no value, which would spoil the gradient.
        t, end = jnp.where(reached, cycle.start, 0.0), jnp.where(reached, cycle.end, grid.cycle)
        if tables is None:
            u = t if memory is None else jnp.minimum(t, grid.at(memory - 1))
            later = end if memory is None else jnp.minimum(end, grid.at(memory))
            ahead, present = exit_tables(phase, u, later), reached
        else:
            slot = np.arange(len(people), dtype=np.int32)
            u, ahead = grid.at(slot * 1.0), tables[0]
            present = reached & (slot + (not phase.starts) <= cycle.number)
        chances = exit_probabilities(phase, ahead, u, t, end)
        wrong = invalid(chances, None if phase.stay is None else phase.stay.at(u, t)) & present
        if self.frame.lifetime:  # it runs on well past the last survivor
            wrong &= jnp.abs(people) > _NOBODY
        masked = [jnp.where(present if jnp.ndim(p) else reached, p, 0.0) for p in chances]
        return masked, wrong


def _arrive(phase: Phase, staying: Array, entering: Array) -> Array:
    entering = phase.share * entering
    return aged(staying, entering) if is_tunnel(phase) else staying + entering
