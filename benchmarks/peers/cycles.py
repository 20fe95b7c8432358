"""Hand-written baselines for Markov: weekly tunnels in NumPy, and a small chain in JAX."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import log_ndtr

from hexjax.examples.sequences import AGE, FITTED, LINES, PRICES, STOPS

WEEK, WEEKS = 1 / 52, 2080


def weekly_sequence(sequence, scales, floored):
    """The cost and QALYs of one sequence, with a tunnel slot for every week in every line."""
    t = np.arange(WEEKS + 1) * WEEK
    u, middle = np.append(0.0, t[:-1] + WEEK / 2), t[:-1] + WEEK / 2
    people = np.asarray(FITTED.rates)[AGE + middle.astype(int)] * WEEK
    present = 1.035**-middle
    entering, to_care, cost, qalys = None, np.zeros(WEEKS), 0.0, 0.0
    for drug, (ratio, onward, utility) in zip(sequence, LINES, strict=True):
        ages = t if entering is None else u
        progress = ratio * np.diff(_progression(drug, scales[drug], ages))
        own = np.log1p((ages / 12) ** 1.2) if floored else 0.05 * ages
        treated = np.diff(np.minimum(ages, STOPS.get(drug, np.inf)))
        years, dosed, progressed = _tunnel(
            entering, progress, np.diff(own), people, floored, [np.diff(ages), treated, progress]
        )
        cost += present @ (2000 * years + PRICES[drug] * dosed + 1500 * progressed)
        qalys += present @ (utility * (1 - 0.004 * middle) * years)
        entering, to_care = onward * progressed, to_care + (1 - onward) * progressed
    dying = np.diff((u / 0.6) ** 1.1)
    (years,) = _tunnel(to_care, 0 * dying, dying, people, floored, [np.diff(u)])
    return cost + 9000 * present @ years, qalys + present @ (0.5 * (1 - 0.004 * middle) * years)


def _progression(drug, scale, u):
    if drug == "c":
        return -log_ndtr(np.log(scale / np.maximum(u, 1e-300)))
    power = (u / scale) ** {"a": 1.4, "b": 1.2, "d": 0.9, "e": 1.7}[drug]
    return np.log1p(power) if drug in "ae" else power


def _tunnel(entering, progress, dying, people, floored, weights):
    """Each week's sums over slots of the mean occupancy times `weights`."""
    slots, weights, sums = np.zeros(WEEKS), np.array(weights), np.zeros((WEEKS, len(weights)))
    for week in range(WEEKS):
        slots[0] = week == 0 if entering is None else entering[week]
        rate = np.full(WEEKS, people[week])
        rate[0] /= 1 if entering is None else 2
        hazard = progress + (np.maximum(dying, rate) if floored else dying + rate)
        left = slots * np.exp(-hazard)
        sums[week] = weights @ ((slots - left) / hazard)
        slots[1:] = left[:-1]
    return sums.T


@jax.jit
def small_chain(p):
    """Costs and life years as [arm, outcome, draw], for all draws at once."""
    weights = 1.06 ** -np.arange(21.0) * np.r_[0.5, np.ones(19), 0.5]

    def arm(risk, drug):
        a, b, c, years = 1.0, 0.0, 0.0, np.zeros((3, 1))
        for weight in weights:
            years = [total + weight * x for total, x in zip(years, (a, b, c), strict=True)]
            a, b, c = (
                a * (1 - risk * (p["ab"] + p["ac"] + p["ad"])),
                b * (1 - risk * (p["bc"] + p["bd"])) + risk * a * p["ab"],
                c * (1 - risk * p["cd"]) + risk * (a * p["ac"] + b * p["bc"]),
            )
        care = years[0] * p["cost_a"] + years[1] * p["cost_b"] + years[2] * p["cost_c"]
        return jnp.stack([care + drug * sum(years), sum(years)])

    return jnp.stack([arm(1.0, 2278), arm(p["risk"], 4365)])
