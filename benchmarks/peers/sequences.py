"""The sequences of treatments with an added life table, as a kernel written for that model alone.

Survival is `S(u) B(s + u) / B(s)`, so entries divided by `B` are convolutions, taken here by FFT on
grids of 1/12 and 1/6 year with one step of Richardson's extrapolation.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr

from hexjax.examples.sequences import AGE, FITTED, LINES, PRICES, SCALES, STOPS

YEARS = 40


def cumulative_hazards(scales, u):
    a, b, c, d, e = (jnp.log(np.maximum(u, 1e-300)) - jnp.log(scale) for scale in scales)
    loglogistic = [jnp.log1p(jnp.exp(shape * x)) for shape, x in ((1.4, a), (1.7, e))]
    return jnp.stack(
        [loglogistic[0], jnp.exp(1.2 * b), -log_ndtr(-c), jnp.exp(0.9 * d), loglogistic[1]]
    )


def stay(leaving, dying, ends):
    """The years spent, and the share who progress, in the cell around each point of the grid."""
    spent = leaving + dying
    at_risk = -jnp.diff(jnp.exp(-spent)) / jnp.diff(spent)
    return at_risk * np.diff(ends), at_risk * jnp.diff(leaving)


def on_grid(scales, drugs, steps):
    t = np.arange(YEARS * steps + 1) / steps
    ends = np.append(0.0, t + 0.5 / steps)
    people = np.interp(AGE + t, FITTED.ages, np.append(0.0, np.cumsum(FITTED.rates[:-1])))
    present = np.exp(people[0] - people) * 1.035**-t
    weights = np.stack([present, present * (1 - 0.004 * t)], axis=1)
    paid = np.array(
        [x * np.clip((STOPS.get(k, 99) - t) * steps + 0.5, 0, 1) for k, x in PRICES.items()]
    )
    size, hazards = 2 ** (2 * len(t)).bit_length(), cumulative_hazards(scales, ends)

    def convolved(entries, kernel):
        return jnp.fft.irfft(jnp.fft.rfft(entries, size) * jnp.fft.rfft(kernel, size))[
            ..., : len(t)
        ]

    entries, to_care, cost, effect = None, 0.0, 0.0, 0.0
    for drug, (hr, onward, utility) in zip(drugs.T, LINES, strict=True):
        years, moves = stay(hr * hazards[drug], 0.05 * ends, ends)
        rows = jnp.stack([(paid[drug] + 2000) * years + 1500 * moves, years, moves])
        rows = rows if entries is None else convolved(entries, rows)
        cost, effect = cost + rows[0] @ weights[:, 0], effect + utility * rows[1] @ weights[:, 1]
        entries, to_care = onward * rows[2], to_care + (1 - onward) * rows[2]
    in_care = (
        convolved(to_care, stay(0 * ends, (ends / 0.6) ** 1.1 + 1e-9 * ends, ends)[0]) @ weights
    )
    return jnp.stack([cost + 9000 * in_care[:, 0], effect + 0.5 * in_care[:, 1]], axis=1)


@functools.cache
def kernel(strategies):
    """From the five scales of each draw to [draw, strategy, (cost, effect)]."""
    drugs = np.array([[list(SCALES).index(drug) for drug in order] for order in strategies])

    def one(scales):
        return (4 * on_grid(scales, drugs, 12) - on_grid(scales, drugs, 6)) / 3

    return jax.jit(lambda draws: jax.lax.map(one, draws, batch_size=max(64 // len(drugs), 1)))
