"""One call of diffrax, free of host callbacks. Imported only when a model is solved."""

from collections.abc import Callable
from typing import Any

import diffrax
import optimistix
from jaxtyping import Array


class _Controller(diffrax.PIDController):
    """Carries the first step, because `diffeqsolve` checks a traced `dt0` by a host callback."""

    first: Any = 1.0

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, *rest: Any) -> Any:  # type: ignore[override]
        return super().init(terms, t0, t1, y0, self.first, *rest)


def cross(
    field: Callable, y: Array, args: Any, first: Array, rtol: Array, atol: Array, engine: Any
) -> tuple[Array, Array, Array]:
    """Solve from 0 to 1: the last state, the number of steps, and whether it failed."""
    forward = engine.derivatives == "forward"
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        diffrax.Kvaerno5() if engine.stiff else diffrax.Tsit5(),
        t0=0.0,
        t1=1.0,
        dt0=None,
        y0=y,
        args=args,
        stepsize_controller=_Controller(
            rtol, atol, norm=optimistix.max_norm, dtmin=1e-16, force_dtmin=False, first=first
        ),
        adjoint=diffrax.ForwardMode() if forward else diffrax.RecursiveCheckpointAdjoint(32),
        max_steps=engine.max_steps,
        throw=False,
    )
    failed = solution.result != diffrax.RESULTS.successful
    return solution.ys[0], solution.stats["num_steps"], failed  # type: ignore[index]
