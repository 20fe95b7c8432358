"""`Markov`: its settings, what it refuses, and how long a lifetime is."""

import dataclasses
import math
import numbers
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from hexjax.engines.base import (
    BAD_PROBABILITY,
    DIVERGES,
    SOLVER_FAILED,
    Engine,
    Setting,
    Solution,
    other_structures,
)
from hexjax.engines.markov.cohort import is_tunnel
from hexjax.engines.markov.solve import MOST_REMAINDER, Scheme, remainders, solve
from hexjax.engines.shared.cycles import Grid, as_integration, grid_refusals
from hexjax.engines.shared.embedding import point_masses
from hexjax.errors import ModelError, unknown
from hexjax.model.flat import Flat
from hexjax.numerics.arrays import number
from hexjax.numerics.stacking import stacked_map

_MONTH = 1 / 12
_MOST_CYCLES = 10**7
_LIFETIMES = np.array([5, 10, 20, 30, 40, 60, 80, 100, 125, 150, 200, 300, 400, 600, 1000, 1500.0])
# Years run when the base case is traced and cannot be probed: without tunnels, and with them.
_BLIND_LIFETIME, _BLIND_TUNNEL_LIFETIME = 600.0, 200.0
_DIVERGENT_LIFETIME = 100.0  # enough to show the fault
_PROBE_MEMORY = 256
# The base case aims at this share of the tolerance, as other draws live longer. Without tunnels
# the work grows only in proportion to the years, so more are afforded.
_MARGINS = (1e-6, 1e-4, 1e-2, 1.0)
_TUNNEL_MARGINS = _MARGINS[2:]


@dataclasses.dataclass(frozen=True)
class Markov(Engine):
    """A cohort followed cycle by cycle, for a `Chain` or a `Multistate`.

    Attributes:
        cycle: In years. A Chain has its own; for a Multistate the default is a month.
        embedding: For a Multistate. "exact" takes the matrix exponential of each cycle's rates.
            "naive" gives each exit the probability `1 - exp(-hazard)`, as if it had no rivals.
        integration: "start", "end", "trapezoid", "simpson", or one weight for each cycle
            boundary, which also weighs one-off payoffs. The default is to integrate inside the
            exponential under exact embedding, and otherwise "trapezoid".
        memory: The most cycles in a state to tell apart; later ones are like the last of them.
        lifetime: The years run for an infinite horizon. By default the base case decides.
        tolerance: The share of a total that may lie beyond `lifetime` without a warning.
    """

    cycle: float | None = None
    embedding: Literal["exact", "naive"] = "exact"
    integration: Any = None
    memory: int | None = None
    lifetime: float | None = None
    tolerance: float = 1e-4

    knob: ClassVar[str] = "lifetime"
    single_precision: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.embedding not in ("exact", "naive"):
            raise unknown("embedding", str(self.embedding), ("exact", "naive"))
        object.__setattr__(self, "integration", as_integration(self.integration))
        for name in ("cycle", "lifetime", "tolerance", "memory"):
            value = getattr(self, name)
            if value is None and name != "tolerance":
                continue
            kind, what = (int, "whole number of cycles") if name == "memory" else (float, "number")
            real = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (real and 0 < value < math.inf and kind(value) == value):
                raise ModelError(f"Markov's {name} must be a positive {what}, not {value!r}.")
            object.__setattr__(self, name, kind(value))

    def refusals(self, flat: Flat, setting: Setting) -> Iterator[str]:
        if flat.kind == "partition":
            yield from other_structures(flat, "chain", "multistate")
            return
        scheme = self._scheme(flat, setting)
        grid = scheme.grid
        if flat.memory is not None:
            yield "attributes that change with a patient's history"
        if flat.cycle and self.cycle and not math.isclose(flat.cycle, self.cycle, rel_tol=1e-9):
            yield (
                f"a Chain of {flat.cycle:g}-year cycles at cycle={self.cycle:g} (leave cycle out, "
                "or convert the probabilities with hx.convert.rescale_matrix)"
            )
        if grid.count > _MOST_CYCLES:
            yield f"{grid.count:,} cycles (lengthen the cycle, which is in years)"
        if scheme.integration is not None:
            yield from grid_refusals(scheme.integration, grid, setting.horizon, setting.limit)
        if scheme.exact:
            yield from point_masses(flat)
        yield from _trace_refusals(scheme, setting)

    def solve(self, flat: Flat, setting: Setting) -> Solution:
        solution = solve(self._scheme(flat, setting), flat, setting)
        if setting.times is not None and solution.flows is None:  # there are no transitions
            shape = (len(setting.times), len(flat.layout.transitions))
            return solution._replace(flows=jnp.zeros(shape))
        return solution

    def needs_base_case(self, setting: Setting) -> bool:
        return math.isinf(setting.limit) and self.lifetime is None

    def prepared(self, flats: Sequence[Flat], setting: Setting) -> Self:
        """Choose `lifetime` from a coarse run of the base case, with room to spare."""
        if not self.needs_base_case(setting):
            return self
        own = self._scheme(flats[0], setting)
        cycle = min(12 * own.grid.cycle, 1.0) if own.exact else own.grid.cycle
        grid = Grid.covering(_LIFETIMES[-1], cycle)
        memory = min(self.memory or _PROBE_MEMORY, _PROBE_MEMORY)
        coarse = Scheme(grid, own.exact, None if own.exact else own.integration, memory, rough=True)
        left = np.asarray(_probe(coarse, list(flats), setting)).max(axis=0)
        tunnels = any(is_tunnel(phase) for flat in flats for phase in flat.phases)
        years = self._enough(left, _TUNNEL_MARGINS if tunnels else _MARGINS)
        return dataclasses.replace(self, lifetime=years)

    def explain(self, code: int) -> str:
        return {
            BAD_PROBABILITY: "Make them conditional on one another, or shorten the cycle.",
            DIVERGES: "Much is still accruing at the end of the run. Set a finite horizon, "
            "discount, or raise Markov(lifetime=).",
            SOLVER_FAILED: "If a cycle is named, a rate times the cycle length is above 2,000 in "
            "it: shorten the cycle. Otherwise a patient's horizon ends in a part cycle: round it.",
        }.get(code, "")

    def _enough(self, left: np.ndarray, margins: Sequence[float]) -> float:
        """The first lifetime from which on little is left. If none, `solve` will say so."""
        for margin in margins:
            settled = np.logical_and.accumulate((left <= margin * self.tolerance)[::-1])[::-1]
            if settled.any():
                return float(_LIFETIMES[settled.argmax()])
        return float(_LIFETIMES[-1]) if left[-1] <= MOST_REMAINDER else _DIVERGENT_LIFETIME

    def _scheme(self, flat: Flat, setting: Setting) -> Scheme:
        exact = flat.kind == "multistate" and self.embedding == "exact"
        years = setting.limit
        if math.isinf(years):
            blind = _BLIND_TUNNEL_LIFETIME if any(map(is_tunnel, flat.phases)) else _BLIND_LIFETIME
            years = max([self.lifetime or blind, *(setting.times or ())])
        grid = Grid.covering(years, flat.cycle or self.cycle or _MONTH)
        default = None if exact else "trapezoid"
        return Scheme(
            grid, exact, default if self.integration is None else self.integration, self.memory
        )


def _trace_refusals(scheme: Scheme, setting: Setting) -> Iterator[str]:
    times = np.array(setting.times or ())
    between = times[~scheme.grid.on_boundary(times)]
    if between.size and not scheme.exact:
        yield f"a trace at time {between[0]:g}, between its {scheme.grid.cycle:g}-year cycles"


@eqx.filter_jit
def _probe(scheme: Scheme, flats: list[Flat], setting: Setting) -> Any:
    setting = dataclasses.replace(setting, horizon=number(math.inf))
    return stacked_map(lambda flat: remainders(scheme, flat, setting, _LIFETIMES), flats)
