"""The renewal equation for entries to states, solved forwards one panel at a time.

The unknowns are the Legendre moments of undiscounted entry, by state and panel. A least-squares
fit turns them into masses at a few source times, and each source's stay sends moments on to this
panel and later ones. Every array here has two levels: the solution, and one of lower degree.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hexjax.engines.renewal.sources import Frame, Job, Yield, source_rule
from hexjax.engines.shared.network import Network, add_up
from hexjax.engines.shared.stays import STACK_FROM
from hexjax.model.flat import Flat
from hexjax.numerics.quadrature import stored
from hexjax.numerics.stacking import stack_map

Moments = Float[Array, "level node panel term"]


class March(NamedTuple):
    """Totals by phase, each with a leading axis of levels. A phase may be listed twice."""

    totals: list[tuple[int, Yield]]
    last: Float[Array, " column"]  # the size of the payoffs of those who enter in the last panel
    beyond: Float[Array, ""]  # the entries after the last edge


def march(flat: Flat, network: Network, frame: Frame) -> March:
    """Follow the starting cohort exactly, then everyone's later stays."""
    totals, moments = _first_stays(flat, network, frame)
    if not network.phases:
        return March(totals, jnp.zeros(len(flat.layout.columns)), jnp.zeros(()))

    @jax.checkpoint
    def step(moments: Moments, panel: Array) -> tuple[Moments, list[Yield]]:
        return _panel(flat, network, frame, moments, panel)

    moments, by_panel = jax.lax.scan(step, moments, jnp.arange(len(frame.edges) - 1))
    later = jax.tree.map(lambda values: values.sum(axis=0), by_panel)
    last = sum(
        jnp.abs(own.yearly[-1, 0]) + jnp.abs(own.lumps[-1, 0]).sum(axis=0) for own in by_panel
    )
    totals += zip(network.phases, later, strict=True)
    return March(totals, jnp.asarray(last), moments[0, :, -1, 0].sum())


def _jobs(flat: Flat, network: Network, phases: Any) -> list[Job]:
    return [Job(flat.phases[i], network.onward(flat, i)) for i in phases]


def _first_stays(flat: Flat, network: Network, frame: Frame) -> tuple[list, Moments]:
    first = [i for i, phase in enumerate(flat.phases) if phase.starts]

    def follow(job: Job) -> tuple[Yield, Array]:
        return jax.tree.map(
            lambda values: jnp.stack([job.phase.start * values] * 2), frame.follow(job, 0.0)
        )

    totals, landings = zip(*stack_map(follow, _jobs(flat, network, first), STACK_FROM), strict=True)
    if not network.phases:
        return list(zip(first, totals, strict=True)), jnp.zeros(())
    reached = network.reached(flat, first)
    arrivals = jax.vmap(lambda sent: add_up(sent, reached, len(network.states)))
    return list(zip(first, totals, strict=True)), arrivals(jnp.concatenate(landings, axis=1))


def _panel(
    flat: Flat, network: Network, frame: Frame, moments: Moments, panel: Array
) -> tuple[Moments, list[Yield]]:
    """Solve for the entries in one panel, and pass their exits on."""
    points, fits = source_rule(frame.terms, frame.terms - 1 - (frame.terms > 4))
    lo, hi = frame.edges[panel], frame.edges[panel + 1]
    times = stored(lo + (hi - lo) * points)

    def follow(job: Job) -> tuple[Yield, Array]:
        """Totals and landings for a unit of each moment: leading axes [level, term]."""
        sources = jax.vmap(lambda entry: frame.follow(job, entry))(times)
        return jax.tree.map(lambda y: job.phase.share * jnp.tensordot(fits, y, 1), sources)

    jobs = _jobs(flat, network, network.phases)
    yields, landings = zip(*stack_map(follow, jobs, STACK_FROM), strict=True)
    # [level, link, term of the entry, panel, term of the exit]
    links = jnp.concatenate(landings, axis=2).swapaxes(1, 2)
    entries = jax.vmap(network.solve)(links[..., panel, :].swapaxes(2, 3), moments[..., panel, :])
    if network.ends:
        sent = (links * entries[:, np.array(network.origins), :, None, None]).sum(axis=2)
        ends = np.array(network.ends)
        moments += jax.vmap(lambda sent: add_up(sent, ends, len(network.states)))(sent)
    return moments, [
        jax.tree.map(lambda y, node=node: _weighted(entries[:, node], y), own)
        for node, own in zip(network.nodes(flat), yields, strict=True)
    ]


def _weighted(entries: Float[Array, "level term"], values: Array) -> Array:
    return (entries.reshape(entries.shape + (1,) * (values.ndim - 2)) * values).sum(axis=1)
