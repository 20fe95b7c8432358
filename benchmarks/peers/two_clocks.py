"""Sick-Sicker with both clocks and a life table, in NumPy with a tunnel state for every week."""

import numpy as np

STEP, YEARS = 1 / 52, 75


def on_grid(p, table, age):
    """Moves are at the middle of a week, and half of the movers' risks are met within it."""
    count = round(YEARS / STEP)
    middles = (np.arange(count) + 0.5) * STEP
    deaths = STEP * table.rates[np.searchsorted(table.ages, age + middles, side="right") - 1]
    # Those who fell sick in the middle of a week have been so for half a week at its end.
    worsening = p.progression * np.diff(np.append(0.0, middles) ** 1.5)
    healthy, sick, sicker, totals = 1.0, np.zeros(count), 0.0, np.zeros(2)
    onset, recovery = p.r_sick * STEP, p.r_recover * STEP
    for week, death in enumerate(deaths):
        spent = recovery + p.hr_S1 * death + worsening[1 : week + 1]
        at_risk = sick[:week] * -np.expm1(-spent) / spent
        back = recovery * at_risk.sum()
        well = (healthy + back / 2) * -np.expm1(-onset - death) / (onset + death)
        new = onset * well
        ill, worse = at_risk.sum() + new / 2, at_risk @ worsening[1 : week + 1] + new * worsening[0]
        worst = (sicker + worse / 2) * -np.expm1(-p.hr_S2 * death) / (p.hr_S2 * death)
        sick[1 : week + 1] = sick[:week] * np.exp(-spent)
        sick[0] = new * (1 - (recovery + p.hr_S1 * death) / 2 - worsening[0])
        healthy += recovery * ill - new - death * well
        sicker += worse - p.hr_S2 * death * worst
        dead = death * (well + p.hr_S1 * ill + p.hr_S2 * worst)
        cost = STEP * (2000 * well + 4000 * ill + p.c_S2 * worst) + 1000 * new + 2000 * dead
        effect = STEP * (well + p.u_S1 * ill + 0.5 * worst) - 0.01 * new
        totals += 1.03 ** -middles[week] * np.array([cost, effect])
    return totals[None]
