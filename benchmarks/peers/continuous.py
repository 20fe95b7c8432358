"""SciPy baselines for the deterministic models in continuous time, a draw at a time."""

import math

import numpy as np
from scipy import integrate, linalg

R35, R3 = math.log(1.035), math.log(1.03)
NORM = np.polynomial.Polynomial([0.95, -0.002, -0.0005])


def three_state(draw):
    """Moment generating functions by adaptive quadrature."""

    def moments(f):
        def moment(n):
            return integrate.quad(
                lambda u: u**n * math.exp(-R35 * u) * f(u), 0, 1500, points=[3, 30]
            )

        return np.array([moment(n)[0] for n in range(3)])

    alive = moments(lambda u: math.erfc(math.log(u) / math.sqrt(2)) / 2)
    dies = 1 - R35 * alive[0]
    totals = []
    for hr, drug in ((1.0, 200), (draw.hr, 480)):

        def stable(u, hr=hr):
            return math.exp(-hr * (u / 1.5) ** 2 - 0.25 * math.expm1(0.4 * u))

        stays, moves = moments(stable), moments(lambda u, hr=hr: hr * 2 * u / 2.25 * stable(u))
        died = 1 - R35 * stays[0] - moves[0] + moves[0] * dies
        later = [
            sum(math.comb(n, k) * moves[k] * alive[n - k] for k in range(n + 1)) for n in range(3)
        ]
        cost = drug * stays[0] + draw.c_care * later[0] + 3000 * moves[0] + 5000 * died
        totals.append((cost, NORM.coef @ (0.9 * stays + 0.6 * np.array(later))))
    return totals


def _gompertz(t):
    return 0.0008370717 / 0.1007511 * np.expm1(0.1007511 * t)


def _pgx(draw, solve):
    """`solve(matrix, event)` gives discounted years by state, then those new to the indication."""

    def group(test, switched):
        event = draw.r_event * (draw.rr_alternative if switched else 1)
        matrix = np.zeros((3, 3))
        matrix[0, :2] = -draw.r_indication, draw.r_indication
        matrix[1, 1:] = -event, event * (1 - draw.p_fatal)
        healthy, ill, after, first_year = solve(matrix - R3 * np.eye(3), event)
        cost = (10_000 + test) * draw.r_indication * healthy
        cost += event * ill * (draw.p_fatal * 20_000 + (1 - draw.p_fatal) * draw.c_event)
        cost += 365 * (3 if switched else 0.25) * (ill + after)
        return np.array([cost, healthy + ill + draw.u_after * after - 0.05 * first_year])

    return [group(0, False), 0.8 * group(200, False) + 0.2 * group(200, True)]


def _first_year(t, event):
    """Discounted years in the first year of a stay that starts at `t`."""
    x, weights = _GAUSS
    length = min(1.0, 40 - t)
    u = length * (x + 1) / 2
    return length / 2 * weights @ np.exp(_gompertz(t) - _gompertz(t + u) - (event + R3) * u)


_GAUSS = np.polynomial.legendre.leggauss(5)


def pgx_ode(draw):
    def solve(matrix, event):
        def slope(t, y):
            death = 0.0008370717 * math.exp(0.1007511 * t)
            new = matrix[0, 1] * y[0] * _first_year(t, event)
            return [*(y[:3] @ matrix - death * y[:3]), *y[:3], new]

        return integrate.solve_ivp(slope, (0, 40), np.eye(7)[0], rtol=1e-8, atol=1e-10).y[3:, -1]

    return _pgx(draw, solve)


def pgx_exponential(draw):
    """A matrix exponential for each yearly cycle, with accumulators."""

    def solve(matrix, event):
        big, y, first_year = np.zeros((40, 6, 6)), np.eye(6)[0], 0.0
        big[:, :3, :3] = matrix - np.diff(_gompertz(np.arange(41)))[:, None, None] * np.eye(3)
        big[:, :3, 3:] = np.eye(3)
        for year, step in enumerate(linalg.expm(big)):
            healthy_before, y = y[3], y @ step
            first_year += matrix[0, 1] * (y[3] - healthy_before) * _first_year(year + 0.5, event)
        return *y[3:], first_year

    return _pgx(draw, solve)


def partitioned(draw):
    """The trapezoid rule on a grid of a tenth of a year, for two women and two men."""
    t, female = np.linspace(0, 30, 301), np.array([[1], [1], [0], [0]])
    totals = []
    for arm, drug in enumerate((2000, 12_000, 15_000)):
        free, alive = (
            np.exp(-((t / np.exp(b[1] + b[2] * female + (0, *b[3:])[arm])) ** np.exp(b[0])))
            for b in (draw[1:6], draw[6:11])
        )
        free = np.minimum(free, alive)
        years = [np.trapezoid(s.mean(0) * np.exp(-0.03 * t), t) for s in (free, alive - free)]
        cost = np.dot(years, [drug + draw.c_stable, 1500 + draw.c_progressed])
        totals.append((cost, np.dot(years, [draw.u_stable, draw.u_progressed])))
    return totals
