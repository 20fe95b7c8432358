"""What the engines that go in cycles have in common: their settings, and what those refuse."""

import dataclasses
import math
import numbers
from collections.abc import Iterator
from typing import Any, Literal

from hexjax.engines.base import Engine, Setting
from hexjax.engines.shared.cycles import Grid, Integration, as_integration, grid_refusals
from hexjax.engines.shared.embedding import point_masses
from hexjax.errors import ModelError, unknown
from hexjax.model.flat import Flat

_MONTH = 1 / 12
_MOST_CYCLES = 10**7


@dataclasses.dataclass(frozen=True)
class Scheme:
    """The settings of a `Cyclic` engine, with the defaults filled in for one model."""

    grid: Grid
    exact: bool  # whether a Multistate is embedded exactly
    integration: Integration | None  # None: payoffs accrue continuously
    memory: int | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cyclic(Engine):
    """An engine for a Chain, or a Multistate in cycles. `Markov` documents the settings."""

    cycle: float | None = None
    embedding: Literal["exact", "naive"] = "exact"
    integration: Any = None
    memory: int | None = None

    def __post_init__(self) -> None:
        if self.embedding not in ("exact", "naive"):
            raise unknown("embedding", str(self.embedding), ("exact", "naive"))
        object.__setattr__(self, "integration", as_integration(self.integration))
        self._positive("cycle")
        self._positive("memory", int)

    def _positive(self, name: str, kind: type = float, optional: bool = True) -> None:
        """Check a setting, and make it a plain number."""
        value = getattr(self, name)
        if value is None and optional:
            return
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (real and 0 < value < math.inf and (kind is float or int(value) == value)):
            what = "whole number" if kind is int else "number"
            raise ModelError(f"{self.name}'s {name} must be a positive {what}, not {value!r}.")
        object.__setattr__(self, name, kind(value))

    def _scheme_for(self, flat: Flat, years: float) -> Scheme:
        exact = flat.kind == "multistate" and self.embedding == "exact"
        rule = "trapezoid" if self.integration is None and not exact else self.integration
        grid = Grid.covering(years, flat.cycle or self.cycle or _MONTH)
        return Scheme(grid, exact, rule, self.memory)

    def _scheme_refusals(self, scheme: Scheme, flat: Flat, setting: Setting) -> Iterator[str]:
        if flat.cycle and self.cycle and not math.isclose(flat.cycle, self.cycle, rel_tol=1e-9):
            yield (
                f"a Chain of {flat.cycle:g}-year cycles at cycle={self.cycle:g} (leave cycle out, "
                "or convert the probabilities with hx.convert.rescale_matrix)"
            )
        if scheme.grid.count > _MOST_CYCLES:
            yield f"{scheme.grid.count:,} cycles (lengthen the cycle, which is in years)"
        if scheme.integration is not None:
            yield from grid_refusals(
                scheme.integration, scheme.grid, setting.horizon, setting.limit
            )
        if scheme.exact:
            yield from point_masses(flat)
