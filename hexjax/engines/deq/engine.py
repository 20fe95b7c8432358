"""The DEQ engine: totals, their error, and the trace."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hexjax.engines import base
from hexjax.engines.base import Engine, Fault, Setting, Solution, other_structures
from hexjax.engines.deq.segments import FIRST_INSTANT, Progress, cut_times, march
from hexjax.engines.deq.stays import cells
from hexjax.engines.deq.survey import survey
from hexjax.engines.deq.system import System
from hexjax.engines.shared import stays
from hexjax.errors import ModelError, unknown
from hexjax.model.flat import Flat
from hexjax.model.occupancy import Occupancy
from hexjax.survival.law import has_atoms

# A second solve is this much looser. A tenth of the difference is taken as the first one's error.
_LOOSER = 50.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class DEQ(Engine):
    """Exact totals and traces of a Multistate whose hazards run on the model clock.

    Hazards may depend on occupancy, and payoffs on either clock. Each step is accurate to `digits`
    digits. `stiff` asks for an implicit solver; by default the base case decides. `max_steps`
    limits the steps between two breaks. `derivatives` is "reverse" for `jax.grad`, or "forward"
    for `jax.jacfwd`. A run warns if the estimated relative error of a total exceeds `tolerance`.
    """

    digits: int = 7
    stiff: bool | None = None
    max_steps: int = 100_000
    derivatives: str = "reverse"
    tolerance: float = 1e-6
    _brief: bool = dataclasses.field(default=False, init=False, repr=False)  # see `survey`

    knob: ClassVar[str] = "digits"
    takes: ClassVar[tuple[type, ...]] = (Occupancy,)

    def __post_init__(self) -> None:
        stays.check_settings(self, digits=4, max_steps=1)
        if self.digits > 13:
            raise ModelError(f"DEQ(digits=...) can be at most 13 in float64, not {self.digits}.")
        if self.stiff not in (None, True, False):
            raise ModelError(f"DEQ(stiff=...) must be True, False or None, not {self.stiff!r}.")
        if self.derivatives not in ("reverse", "forward"):
            raise unknown("kind of derivatives", self.derivatives, ("reverse", "forward"))

    def refusals(self, flat: Flat, setting: Setting) -> Iterator[str]:
        yield from other_structures(flat, "multistate")
        if flat.kind != "multistate":
            return
        for place, phase, law in flat.laws():
            if "state" in law.clocks:
                yield f"a hazard on the state clock, in a state entered after time 0 ({place})"
            if has_atoms(law):
                yield f"a law with point masses ({place})"
            if isinstance(law, Occupancy) and cells(phase):
                yield f"a payoff on the state clock, where an exit depends on occupancy ({place})"

    def needs_base_case(self, setting: Setting) -> bool:
        return True

    def prepared(self, flats: Sequence[Flat], setting: Setting) -> Self:
        stiff, brief = zip(*(survey(flat, setting) for flat in flats), strict=True)
        chosen = any(stiff) if self.stiff is None else self.stiff
        engine = dataclasses.replace(self, stiff=chosen)
        object.__setattr__(engine, "_brief", all(brief))
        return engine

    def settings(self) -> dict[str, object]:
        return {name: value for name, value in super().settings().items() if name != "_brief"}

    def explain(self, code: int) -> str:
        if code == base.SOLVER_FAILED:
            fix = "raise max_steps" if self.stiff else "use hx.DEQ(stiff=True)"
            return f"Check that every hazard and payoff is finite; if rates are very high, {fix}."
        return stays.DIVERGENCE if code == base.DIVERGES else ""

    def solve(self, flat: Flat, setting: Setting) -> Solution:
        nodes = self.digits - 2 if self._brief else self.digits + 3
        system = System(flat, setting, max(nodes, 4), self._brief)
        cuts, asked = cut_times(flat, setting)
        rtols = 10.0**-self.digits * np.array([1.0, _LOOSER])
        ends, paths = jax.lax.map(lambda rtol: march(system, cuts, rtol, self), rtols)
        end = jax.tree.map(lambda both: both[0], ends)

        earned, coarse = jax.vmap(system.totals)(ends.y)
        payoffs = earned + flat.book(jnp.zeros((len(flat.phases), len(flat.layout.columns))))
        error = stays.relative((earned - coarse).sum(axis=0) / 10, payoffs, flat.layout)
        miss, tail = _left_out(system, end, payoffs)
        fault = Fault.where(system.went_negative(end.y), base.BAD_HAZARD)
        fault = fault.otherwise(Fault.where(end.failed, base.SOLVER_FAILED))
        solution = Solution(payoffs, fault.otherwise(stays.divergence(tail)), error + miss + tail)
        if setting.times is None:
            return solution

        fine, rough = (path[asked].T for path in paths)
        gap = jnp.abs(system.flows(fine - rough)) / jnp.maximum(system.flows(fine), 1.0)
        occupancy = flat.by_state(system.occupancy(fine)).T
        return solution._replace(
            error=jnp.maximum(solution.error, gap.max(initial=0.0) / 10),
            flows=flat.by_transition(system.flows(fine)).T,
            occupancy=jnp.where(occupancy < 0, 0.0, occupancy),
        )


def _left_out(system: System, end: Progress, payoffs: Array) -> tuple[Float[Array, ""], Array]:
    """Relative errors that both solves share; and the size of a lifetime's remainder."""
    flat, setting = system.flat, system.setting
    rough = [law for _, _, law in flat.laws() if not getattr(law, "gentle", True)]
    miss = sum((law.stay_cumulative(FIRST_INSTANT, 0.0) for law in rough), jnp.zeros(()))
    tail = jnp.zeros(())
    for worth in system.worths.values():
        rule, rest = worth.doubt(jnp.minimum(end.t, 60.0) * np.array([0.0, 0.1, 0.7]))
        miss, tail = miss + rule.max(), tail + rest.max()
    if math.isinf(setting.limit):
        # What is still being earned, on a logarithmic scale of time: it vanishes if the sum ends.
        earning = system.totals(system.slope(end.t, end.y)) * end.t
        tail += stays.relative(jnp.abs(earning).sum(axis=0), payoffs, flat.layout)
    return jax.lax.stop_gradient((miss, tail))
