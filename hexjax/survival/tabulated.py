"""Laws whose cumulative hazard is built up piece by piece between cuts."""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from hexjax.numerics.quadrature import ordered
from hexjax.numerics.roots import first_passage
from hexjax.survival.fields import Real
from hexjax.survival.law import Law, Times, has_atoms, on_atoms
from hexjax.survival.piecewise import rank


class Table(NamedTuple):
    """The cumulative hazard at each cut, for someone who enters at `entry`."""

    cuts: Float[Array, " cuts"]
    totals: Float[Array, " cuts"]
    entry: Real


def from_zero(*times: Real) -> Float[Array, " cuts"]:
    """Times as sorted cuts that begin at 0. Of equal ones, the first listed stays first."""
    # Copies: JAX remembers the precision in which it first met a NumPy array.
    cuts = jnp.concatenate([jnp.zeros(1), *(jnp.ravel(1.0 * some) for some in times)])
    return ordered(jnp.where((cuts > 0) & (cuts < jnp.inf), cuts, 0.0))


def gained(law: Law, lo: Array, hi: Array, entry: Real) -> Times:
    """A law's cumulative hazard between two times, from one call so that it is compiled once."""
    levels = law.stay_cumulative(jnp.stack([lo, hi]), entry)
    return levels[1] - levels[0]


class Tabulated(Law):
    """A law that can integrate its hazard only over short, smooth pieces."""

    @abc.abstractmethod
    def _cuts(self, entry: Real) -> Float[Array, " cuts"]:
        """Sorted times in state, from 0. The last piece has no end."""

    @abc.abstractmethod
    def _gain(self, lo: Array, hi: Array, entry: Real) -> Times:
        """The cumulative hazard from a cut `lo` to a time `hi` in the piece that starts there."""

    def _steps(self, cuts: Array, entry: Real) -> Float[Array, " cuts"]:
        """What the cumulative hazard gains up to and at each cut, since the one before."""
        return jnp.concatenate([jnp.zeros(1), self._gain(cuts[:-1], cuts[1:], entry)])

    def _reach(self, table: Table, level: Real) -> Times:
        """When the table reaches `level`."""
        u = first_passage(_rise, (self, table), jnp.asarray(level))
        return on_atoms(self, u, table.entry)

    def stay_cumulative(self, u: Real, entry: Real) -> Times:
        if not self._shifts:
            return _read_table(self, self._table(entry), u)
        levels = _read_table(self, self._table(0.0), entry + jnp.append(u, 0.0))
        gain = (levels[:-1] - levels[-1]).reshape(jnp.shape(u))
        return jnp.where(gain < 0, 0.0, gain)

    def stay_inverse(self, level: Real, entry: Real) -> Times:
        if not self._shifts:
            return self._reach(self._table(entry), level)
        table = self._table(0.0)
        u = self._reach(table, level + _read_table(self, table, entry)) - entry
        return jnp.where((level <= 0) | (u < 0), 0.0, u)

    @property
    def _shifts(self) -> bool:
        """Whether one table from model time 0 serves every entry."""
        return self.clocks == {"model"} and not has_atoms(self)

    def _table(self, entry: Real) -> Table:
        entry = entry if "model" in self.clocks else 0.0  # so that a batch of entries shares it
        cuts = self._cuts(entry)
        return Table(cuts, jnp.cumsum(self._steps(cuts, entry)), entry)


def _read_table(law: Tabulated, table: Table, u: Real) -> Times:
    u = jnp.asarray(u, dtype=float)
    i = jnp.maximum(rank(table.cuts, u) - 1, 0)
    return table.totals[i] + law._gain(table.cuts[i], u, table.entry)


def _rise(args: tuple[Tabulated, Table], u: Array) -> tuple[Array, Array]:
    law, table = args
    return _read_table(law, table, u), law.stay_hazard(u, table.entry)
