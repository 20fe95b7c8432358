"""Spread the tasks of a long run over cores or a cluster, with progress and checkpoints."""

import collections
import contextlib
import itertools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from hexjax.errors import ModelError
from hexjax.runs.checkpoint import Checkpoint
from hexjax.tracing.digests import digest

Arrays = dict[str, np.ndarray]

_QUIET_SECONDS = 2.0  # a run that ends sooner shows no progress bar

# Held while calling a program, so that one thread compiles it. The call does not wait for the run.
launching = threading.RLock()


def spread(
    fn: Callable[[Any], Arrays],
    tasks: Sequence[Any],
    *,
    progress: bool | None = None,
    sizes: Sequence[int] | None = None,
    unit: str = "draw",
    cluster: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    identity: Any = (),
) -> Iterator[Arrays]:
    """`fn(task)` for each task, in order, with only a few in flight.

    `sizes` are the tasks' numbers of `unit`s, for the progress bar. `cluster` is a Dask client,
    for which `fn` and the tasks must be picklable. `identity` is a pytree of everything that the
    results depend on; a `checkpoint` folder with another is refused.
    """
    store = None if checkpoint is None else Checkpoint(checkpoint, _describe(identity))
    sizes = [1] * len(tasks) if sizes is None else sizes
    with _workers(fn, cluster) as (submit, width), _Progress(sum(sizes), unit, progress) as bar:

        def start(number: int) -> Any:
            return (store and store.read(number)) or submit(tasks[number])

        numbers = iter(range(len(tasks)))
        flying = collections.deque(map(start, itertools.islice(numbers, width)))
        for number, size in enumerate(sizes):
            done = flying.popleft()
            arrays = done if isinstance(done, dict) else done.result()
            flying.extend(map(start, itertools.islice(numbers, width - len(flying))))
            if store and arrays is not done:
                store.write(number, arrays)
            bar.advance(size)
            yield arrays


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def _workers(fn: Callable[[Any], Arrays], cluster: Any) -> Iterator[tuple[Any, int]]:
    """A function that starts a task and gives its future, and how many to keep in flight."""
    if cluster is not None:
        if not hasattr(cluster, "nthreads"):
            raise ModelError(f"cluster must be a dask.distributed.Client, not {cluster!r}.")
        # The scheduler keeps this task's recipe, so `fn` outlives any worker that is lost.
        shipped = cluster.submit(_first, _Sealed(fn), pure=False)
        width = 2 * max(sum(cluster.nthreads().values()), 16)
        yield lambda task: cluster.submit(_call, shipped, _Sealed(task), pure=False), width
        return
    # XLA keeps one small program on one core, so each core gets a thread to feed it.
    threads = max(cores() // jax.local_device_count(), 1) if jax.default_backend() == "cpu" else 2
    pool = ThreadPoolExecutor(threads, thread_name_prefix="hexjax")
    try:
        yield lambda task: pool.submit(fn, task), 2 * threads
    finally:
        pool.shutdown(cancel_futures=True)


class _Sealed:
    """Keeps Dask from reading tuples and callables as parts of its own task graph."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _first(sealed: _Sealed) -> _Sealed:
    return sealed


def _call(fn: _Sealed, task: _Sealed) -> Arrays:
    return fn.content(task.content)


def _describe(identity: Any) -> str:
    leaves, structure = jax.tree.flatten(identity)
    return digest(str(structure), leaves)


class _Progress(contextlib.AbstractContextManager["_Progress"]):
    """A bar that appears at once if asked for, and by default once a run proves long."""

    def __init__(self, total: int, unit: str, wanted: bool | None) -> None:
        self.total, self.unit, self.wanted = total, unit, wanted
        self.done, self.since = 0, float("inf")
        self.bar: Any = None

    def advance(self, size: int) -> None:
        self.since = min(self.since, time.monotonic())  # from the first task, which compiles
        long = time.monotonic() - self.since > _QUIET_SECONDS and _watched()
        if self.bar is None and (long if self.wanted is None else self.wanted):
            from tqdm import tqdm

            self.bar = tqdm(total=self.total, initial=self.done, unit=self.unit, unit_scale=True)
        self.done += size
        if self.bar is not None:
            self.bar.update(size)

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def spans(count: int, size: int) -> Iterable[slice]:
    return (slice(first, min(first + size, count)) for first in range(0, count, size))
