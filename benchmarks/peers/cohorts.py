"""NumPy baselines for the cohort models: a dense matrix a cycle, a draw at a time."""

import numpy as np

YEARS = 75
MORTALITY = 7.249e-4 + 2.590e-5 * np.exp(0.09507 * (25 + np.arange(YEARS)))
WEIGHTS = np.array([1, *[2, 4] * 37, 1]) / 3 * 1.03 ** -np.arange(YEARS + 1.0)


def sick_sicker_arrays(p, strategy, worsen):
    """Matrices by cycle, then costs and QALYs by state and by transition.

    The states are H, one S1 for each entry of `worsen`, S2 and D.
    """
    on_a, on_b, n = strategy in ("A", "AB"), strategy in ("B", "AB"), len(worsen)
    worsen = 1 - (1 - worsen) ** p["hr_trtB"] if on_b else worsen
    h, s1, s2 = (np.exp(-ratio * MORTALITY)[:, None] for ratio in (1, p["hr_S1"], p["hr_S2"]))
    sick, matrix = np.arange(1, n + 1), np.zeros((YEARS, n + 3, n + 3))
    matrix[:, 0, :2] = h * [1 - p["p_HS1"], p["p_HS1"]]
    matrix[:, sick, 0], matrix[:, sick, -2] = s1 * p["p_S1H"], s1 * worsen
    matrix[:, sick, np.minimum(sick + 1, n)] = s1 * (1 - p["p_S1H"] - worsen)
    matrix[:, -2, -2] = s2[:, 0]
    matrix[:, 0, -1:], matrix[:, sick, -1], matrix[:, -2, -1:] = 1 - h, 1 - s1, 1 - s2
    matrix[:, -1, -1] = 1
    drugs = on_a * p["c_trtA"] + on_b * p["c_trtB"]
    cost = np.array([p["c_H"], *[p["c_S1"] + drugs] * n, p["c_S2"] + drugs, 0])
    qalys = np.array([p["u_H"], *[p["u_trtA" if on_a else "u_S1"]] * n, p["u_S2"], 0])
    move_cost, move_qalys = np.zeros((2, n + 3, n + 3))
    move_cost[0, 1], move_cost[:-1, -1], move_qalys[0, 1] = (
        p["c_onset"],
        p["c_death"],
        -p["du_onset"],
    )
    return matrix, cost, qalys, move_cost, move_qalys


def _totals(matrix, cost, qalys, move_cost, move_qalys, weights):
    trace = [np.eye(len(cost))[0]]
    for step in matrix:
        trace.append(trace[-1] @ step)
    flows = np.einsum("t,ti,tij->ij", weights[1:], trace[:-1], matrix)
    years = weights @ trace
    return years @ cost + (flows * move_cost).sum(), years @ qalys + (flows * move_qalys).sum()


def sick_sicker(draw):
    p = draw._asdict()
    if "p_S1S2" in p:
        worsen = np.array([p["p_S1S2"]])
    else:
        worsen = p["scale_S1S2"] * p["shape_S1S2"] * np.arange(1, 76) ** (p["shape_S1S2"] - 1)
    return [_totals(*sick_sicker_arrays(p, s, worsen), WEIGHTS) for s in ("SoC", "A", "B", "AB")]


def hip(draw):
    log_shape, constant, age, _, prosthesis = draw[1:6]
    t, totals = np.arange(1, 61), []
    die = np.array([0.0067, 0.0193, 0.0535, 0.1548])[np.searchsorted([65, 75, 85], 60 + t, "right")]
    for new in (0, 1):
        hazard = np.exp(constant + 60 * age + new * prosthesis) * np.diff(
            np.arange(61.0) ** np.exp(log_shape)
        )
        fail, again, matrix = 1 - np.exp(-hazard), draw.p_rerevision, np.zeros((60, 4, 4))
        matrix[:, 0, 1], matrix[:, 2, 3] = 1 - draw.p_die_primary, 1 - draw.p_die_revision - die
        matrix[:, 1, 1], matrix[:, 1, 2] = 1 - fail - die, fail
        matrix[:, 3, 2], matrix[:, 3, 3] = again, 1 - again - die
        trace = [np.eye(4)[0]]
        for step in matrix:
            trace.append(trace[-1] @ step)
        care = np.exp(-0.06 * t) @ trace[1:] @ [0, 0, draw.c_revision, 0]
        qalys = (
            np.exp(-0.015 * t) @ trace[1:] @ [0, draw.u_success, draw.u_revision, draw.u_revised]
        )
        totals.append((394 + 185 * new + care, qalys))
    return totals
