"""Many draws of a model as one compiled vmap, a chunk at a time."""

import dataclasses
import functools
import math
import os
from typing import Any

import jax
import numpy as np
from jax.sharding import AxisType, PartitionSpec

from hexjax.engines.base import Engine
from hexjax.errors import ModelError, unknown, whole
from hexjax.runs import sizing
from hexjax.runs.chunks import Arrays, launching, spans, spread
from hexjax.runs.evaluate import solve
from hexjax.runs.job import Job, make_job
from hexjax.runs.outcomes import Outcomes
from hexjax.tracing.jaxprs import largest_array

_SMALLER = "Use a longer cycle, a cap on memory, fewer nodes, fewer times or a shorter horizon."
_TASKS = 32  # a run is cut into about this many tasks, of at most `_CHUNKS_A_TASK` chunks
_CHUNKS_A_TASK = 64


@dataclasses.dataclass(frozen=True)
class Batch:
    """Evaluates draws of some parameters, with the others at `base`."""

    engine: Engine
    job: Job
    base: dict[str, Any]
    chunk: int  # on each device
    single: bool = False  # float32

    def __call__(self, task: tuple[int, int, dict[str, np.ndarray]]) -> Arrays:
        first, count, drawn = task
        devices = tuple(jax.local_devices())
        size = self.chunk * len(devices)
        with launching, jax.enable_x64(not self.single):
            constants, tree = self._constants
            program = _program(self.engine, devices, tree)
        outputs = []
        for span in spans(count, size):
            # The last chunk is filled with copies of its last draw, so it has the same shape.
            index = np.minimum(np.arange(span.start, span.start + size), count - 1)
            some = {name: values[index] for name, values in drawn.items()}
            with launching, jax.enable_x64(not self.single):
                outputs.append(program(constants, some, first + index))
        joined = (np.concatenate(parts)[:count] for parts in zip(*outputs, strict=True))
        return {str(i): leaf for i, leaf in enumerate(joined)}

    @functools.cached_property
    def _constants(self) -> tuple[list[Any], Any]:
        job = make_job(*self.job.source.arguments) if self.single else self.job
        return jax.tree.flatten((job, self.base))

    def __reduce__(self) -> Any:
        return Batch, tuple(getattr(self, field.name) for field in dataclasses.fields(self))


def run_batch(
    engine: Engine,
    job: Job,
    base: dict[str, Any],
    drawn: dict[str, np.ndarray],
    count: int,
    *,
    first: int = 0,
    chunk: int | None = None,
    precision: str = "float64",
    progress: bool | None = None,
    cluster: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Outcomes:
    """Unchecked outcomes of `count` draws, as NumPy arrays with the draws first.

    `first` is the number of the first draw, which picks the patients that a simulation meets.
    """
    shapes, elements = preview(engine, job, base)
    check_result_fits(shapes, count)
    chunk = sizing.chunk_size(elements) if chunk is None else whole(chunk, "chunk", 1)
    sizing.check_work_fits(elements * chunk, "Lower chunk.")
    fixed = {name: value for name, value in base.items() if name not in drawn}
    batch = Batch(engine, job, fixed, chunk, _is_single(precision, engine))
    step = batch.chunk * jax.local_device_count()
    parts = list(spans(count, step * min(math.ceil(count / step / _TASKS), _CHUNKS_A_TASK)))
    results = spread(
        batch,
        [(first + s.start, s.stop - s.start, {k: x[s] for k, x in drawn.items()}) for s in parts],
        progress=progress,
        sizes=[part.stop - part.start for part in parts],
        cluster=cluster,
        checkpoint=checkpoint,
        identity=(repr(engine), job, fixed, drawn, first, count, parts[0].stop, precision),
    )
    blanks, tree = jax.tree.flatten(shapes)
    leaves = [np.empty((count, *blank.shape), blank.dtype) for blank in blanks]
    for arrays, part in zip(results, parts, strict=True):
        for i, leaf in enumerate(leaves):
            leaf[part] = arrays[str(i)]
    return jax.tree.unflatten(tree, leaves)


def preview(engine: Engine, job: Job, base: dict[str, Any]) -> tuple[Outcomes, int]:
    """The shapes of a draw's outcomes, and the size of the largest array on the way to them."""
    traced = solve.trace(engine, job, base, np.zeros((), dtype=int))
    shapes = traced.out_info
    kept = tuple(leaf is not shapes.by_state for leaf in jax.tree.leaves(shapes))
    elements = _largest_array(traced.jaxpr, kept)
    sizing.check_work_fits(elements, _SMALLER)
    return _lean(shapes), elements


def check_result_fits(shapes: Outcomes, count: float) -> None:
    size = sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(shapes))
    sizing.check_fits(
        count * size, f"The result of {count:,} draws", "Lower draws, or give fewer times."
    )


@functools.lru_cache(maxsize=64)
def _largest_array(closed: Any, used: tuple[bool, ...]) -> int:
    return largest_array(closed, used)


def _lean(outcomes: Outcomes) -> Outcomes:
    """Without the totals by state, which would multiply the size of a PSA."""
    return dataclasses.replace(outcomes, by_state=None)


def _is_single(precision: str, engine: Engine) -> bool:
    if precision not in ("float64", "float32"):
        raise unknown("precision", precision, ("float64", "float32"))
    if precision == "float32" and not engine.single_precision:
        raise ModelError(f"{engine.name} needs precision='float64'.")
    return precision == "float32"


@functools.lru_cache(maxsize=64)
def _program(engine: Engine, devices: tuple[Any, ...], tree: Any) -> Any:
    """The compiled chunk. It takes and gives flat lists, which are quicker to pass than pytrees."""

    def one(constants: list[Any], drawn: dict[str, Any], draw: Any) -> list[Any]:
        job, base = jax.tree.unflatten(tree, constants)
        return jax.tree.leaves(_lean(solve(engine, job, {**base, **drawn}, draw)))

    chunk = jax.vmap(one, in_axes=(None, 0, 0))
    if len(devices) == 1:
        return jax.jit(chunk)
    mesh = jax.make_mesh((len(devices),), ("draw",), (AxisType.Auto,), devices=devices)
    whole, split = PartitionSpec(), PartitionSpec("draw")
    return jax.jit(
        jax.shard_map(
            chunk, mesh=mesh, in_specs=(whole, split, split), out_specs=split, check_vma=False
        )
    )
