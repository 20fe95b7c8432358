"""The appraisal example in plain NumPy, on a grid of cycles as a spreadsheet would have it."""

import numpy as np
from scipy.special import log_ndtr

AGE, YEARS, DAY = 62, 38, 1 / 365.25


def on_grid(draws, rates, cycle=7 * DAY):
    """Costs and QALYs as [draw, arm]. `rates` are the death rates at ages 0, 1, 2, ..."""
    p = {name: np.asarray(values)[:, None] for name, values in draws.items()}
    t = np.minimum(np.arange(np.ceil(YEARS / cycle) + 1) * cycle, YEARS)
    arms = [_arm(p, np.asarray(rates), t, new) for new in (False, True)]
    return tuple(np.stack(totals, axis=1) for totals in zip(*arms, strict=True))


def _arm(p, rates, t, new):
    middle, width = (t[1:] + t[:-1]) / 2, np.diff(t)
    people, factor = rates[AGE + middle.astype(int)] * width, 1.035**-middle
    os = np.diff(np.log1p((t / p["os_scale"]) ** 1.3))
    pfs = -np.diff(log_ndtr(np.log(p["pfs_median"] / np.maximum(t, 1e-300)) / 0.95))
    if new:
        effect = np.clip((5 - middle) / 2, 0, 1)
        os, pfs = os * (1 + (p["hr_os"] - 1) * effect), pfs * (1 + (p["hr_pfs"] - 1) * effect)
    alive, free = (
        np.exp(-np.pad(np.maximum(gains, people).cumsum(axis=1), [(0, 0), (1, 0)]))
        for gains in (os, np.where(middle < 7, pfs, 1.5 * people))
    )
    free, deaths = np.minimum(free, alive), -np.diff(alive)
    well, ill = ((x[:, 1:] + x[:, :-1]) / 2 * width * factor for x in (free, alive - free))

    when = DAY * (np.r_[0, 7, 14, 21:715:21] if new else np.r_[0:106:21])
    treated = np.exp(-((when / (1.25 if new else 0.45)) ** 1.1))
    treated = np.minimum(treated, alive[:, np.rint(when / t[1]).astype(int)])
    cost = (treated * (p["price"] if new else 600)) @ 1.035**-when + (220 if new else 88)
    cost += (well * p["c_free"] + ill * p["c_progressed"]).sum(axis=1)
    cost += (7_000 * deaths - 7_200 * np.diff(free)) @ factor

    def last(years):
        return (1.035 ** -np.maximum(middle - years, 0) - factor) / np.log(1.035)

    qalys = (well * p["u_free"] + ill * p["u_progressed"]) @ (1 - 0.004 * middle)
    return cost, qalys - deaths @ (0.08 * last(180 * DAY) + 0.18 * last(30 * DAY))
