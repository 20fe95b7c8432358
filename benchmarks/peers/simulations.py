"""NumPy baselines that simulate patients, vectorised over them."""

import numpy as np

RNG = np.random.default_rng(1)


def _annuity(start, end, rate):
    return (np.exp(-rate * start) - np.exp(-rate * end)) / rate


def two_clocks(draw):
    """Batches of patients, until both totals have a standard error of 0.1%."""
    batches = [_two_clocks_batch(draw, 20_000)]
    while True:
        sums = np.sum(batches, axis=0)
        count = 20_000 * len(batches)
        mean, square = sums / count
        if np.all(np.sqrt((square - mean**2) / count) < 1e-3 * mean):
            return [mean]
        batches.append(_two_clocks_batch(draw, 20_000))


def _two_clocks_batch(p, count):
    rate, totals = np.log(1.03), np.zeros((2, count))
    who, t, state = np.arange(count), np.zeros(count), np.zeros(count, dtype=int)
    yearly = np.array([[2000, 4000, p.c_S2], [1, p.u_S1, 0.5]])
    while who.size:
        e = RNG.standard_exponential((3, who.size))
        ratio = np.array([1, p.hr_S1, p.hr_S2])[state]
        death = np.log(np.exp(0.085 * t) + e[0] * 0.085 / (0.0005 * ratio)) / 0.085
        swap = np.where(state < 2, t + e[1] / np.where(state == 0, p.r_sick, p.r_recover), np.inf)
        worsen = np.where(state == 1, t + (e[2] / p.progression) ** (1 / 1.5), np.inf)
        end = np.minimum(np.minimum(death, 75), np.minimum(swap, worsen))
        onset, died = (end == swap) & (state == 0), end == death
        once = np.array([1000 * onset + 2000 * died, -0.01 * onset]) * np.exp(-rate * end)
        totals[:, who] += yearly[:, state] * _annuity(t, end, rate) + once
        on = ~died & (end < 75)
        who, t, state = who[on], end[on], np.where(end == worsen, 2, 1 - state)[on]
    return totals.sum(axis=1), (totals**2).sum(axis=1)


def oncology(patients, draw):
    female, age = patients["female"].to_numpy(), patients["age"].to_numpy()
    e, totals = RNG.standard_exponential((3, len(age))), []

    def time(e, b, arm):
        return np.exp(b[1] + arm + b[-2] * female + b[-1] * age) * e ** np.exp(-b[0])

    for arm, drug in enumerate((2000, 12_000, 15_000)):
        worsen, die = (
            time(x, b, (0, *b[2:4])[arm]) for x, b in ((e[0], draw[1:7]), (e[1], draw[7:13]))
        )
        leave = np.minimum(np.minimum(worsen, die), 100 - age)
        end = np.where(
            leave == worsen, np.minimum(leave + time(e[2], draw[13:17], 0), 100 - age), leave
        )
        years = _annuity(0, leave, 0.03).mean(), _annuity(leave, end, 0.03).mean()
        early = _annuity(leave, np.minimum(leave + 0.25, end), 0.03).mean()
        cost = np.dot(years, [drug + draw.c_stable, 1200 + draw.c_progressed]) + 300 * early
        totals.append((cost, np.dot(years, [draw.u_stable, draw.u_progressed])))
    return totals
