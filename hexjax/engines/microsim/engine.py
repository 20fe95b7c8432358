"""`Microsim`: its settings, and what it refuses."""

import dataclasses
import math
import numbers
from collections.abc import Iterator
from typing import Any, Literal

from hexjax.engines.base import BAD_PROBABILITY, SOLVER_FAILED, Setting, other_structures
from hexjax.engines.microsim.embedded import Counted, Embedded
from hexjax.engines.microsim.stepped import Stepped
from hexjax.engines.shared.cycles import Grid, as_integration, boundary_weights, grid_refusals
from hexjax.engines.shared.embedding import point_masses
from hexjax.engines.shared.individual import Individual, misplaced_history, whole
from hexjax.engines.shared.patient import Course, Patient
from hexjax.errors import ModelError, unknown
from hexjax.model.flat import Flat

_MONTH = 1 / 12
_LIFETIME = 1500.0  # years after which whoever is left and still counts is a fault
_MOST_CYCLES = 10**7


@dataclasses.dataclass(frozen=True, kw_only=True)
class Microsim(Individual):
    """Simulate patients of a `Chain` or a `Multistate` in cycles, as `Markov` follows a cohort.

    The other settings are those of `DES`.

    Args:
        cycle: In years. A Chain has its own; for a Multistate the default is a month.
        embedding: For a Multistate. "exact" holds model-clock hazards constant within each
            cycle, and allows any number of moves in it. "naive" allows one, at the cycle's end.
        integration: As for `Markov`. By default payoffs accrue continuously under exact
            embedding, and otherwise by "trapezoid".
        memory: For a Chain or naive embedding, the most cycles in a state to tell apart.
    """

    cycle: float | None = None
    embedding: Literal["exact", "naive"] = "exact"
    integration: Any = None
    memory: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.embedding not in ("exact", "naive"):
            raise unknown("embedding", str(self.embedding), ("exact", "naive"))
        self._set("integration", as_integration(self.integration))
        if self.memory is not None:
            self._set("memory", whole(self.memory, "memory", 1))
        if self.cycle is not None:
            if not (isinstance(self.cycle, numbers.Real) and 0 < self.cycle < math.inf):
                raise ModelError(f"cycle must be a positive number of years, not {self.cycle!r}.")
            self._set("cycle", float(self.cycle))

    def refusals(self, flat: Flat, setting: Setting) -> Iterator[str]:
        yield from other_structures(flat, "chain", "multistate")
        if flat.kind == "partition":
            return
        yield from misplaced_history(flat)
        grid, rule = self._grid(flat, setting), self._rule(flat)
        if flat.cycle and self.cycle and not math.isclose(flat.cycle, self.cycle, rel_tol=1e-9):
            yield f"a Chain of {flat.cycle:g}-year cycles at cycle={self.cycle:g} (leave cycle out)"
        if rule is not None:
            yield from grid_refusals(rule, grid, setting.horizon, setting.limit)
            if grid.count > _MOST_CYCLES:
                yield f"{grid.count:,} cycles (lengthen the cycle, which is in years)"
        if self._embeds(flat):
            yield from point_masses(flat)
            if self.memory is not None:
                yield "a cap on memory under exact embedding (each patient has their own clock)"

    def follow(self, course: Course) -> Patient:
        flat, horizon = course.flat, course.setting.horizon
        grid, rule = self._grid(flat, course.setting), self._rule(flat)
        if rule is None:
            return Embedded(course, self.max_events, grid).follow(course.begin())
        last = horizon.clip(max=grid.at(grid.count))
        weights = boundary_weights(rule, grid, last)
        patient = course.begin(weights.once[0]).failing(~grid.on_boundary(last), SOLVER_FAILED, -1)
        sided = isinstance(rule, str)
        if self._embeds(flat):
            return Counted(course, self.max_events, grid, weights, sided).follow(patient)
        return Stepped(course, grid, weights, sided, self.memory).follow(patient)

    def explain(self, code: int) -> str:
        return {
            BAD_PROBABILITY: "Make the exits conditional on one another, or shorten the cycle.",
            SOLVER_FAILED: "This patient's horizon ends in a part cycle: round it.",
        }.get(code) or super().explain(code)

    def _embeds(self, flat: Flat) -> bool:
        return flat.kind == "multistate" and self.embedding == "exact"

    def _rule(self, flat: Flat) -> Any:
        return (
            "trapezoid" if self.integration is None and not self._embeds(flat) else self.integration
        )

    def _grid(self, flat: Flat, setting: Setting) -> Grid:
        years = setting.limit if math.isfinite(setting.limit) else _LIFETIME
        return Grid.covering(years, flat.cycle or self.cycle or _MONTH)
