"""Integrals that have no closed form, as tables of short pieces of time.

Time is cut at fixed points and at every break of what is integrated. The breaks may depend on
inputs, so the sheet sorts the cuts itself. Each row holds one piece and the total before it, and
the integral up to any time is that total plus part of one piece. The methods are those of
`survival.floor` and `survival.ratios`, on shorter pieces and with fewer points.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hexjax.excel import formulas as f
from hexjax.excel.formulas import Axis, Page, Term
from hexjax.numerics.quadrature import gauss

OfTime = Callable[[Term], Term]

_POINTS = 5  # with the cuts below, Gauss's rule is then good to about 1e-11
_SECANTS = 4  # the error in a total is the square of that in a crossing, so this is plenty
_INSIDE = 1e-7  # of a piece: far enough from a jump at its end that rounding cannot cross it
_SOONEST = 1e-12  # a hazard may be infinite at time 0
_EQUAL = 1 + 1e-12  # hazards within this ratio are the same, as in `survival.floor`
# Pieces grow with time, as hazards change fastest near 0.
_CUTS = np.concatenate(
    [
        [0, 1e-7, 1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1],
        [0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1, 1.25, 1.5, 1.75],
        np.arange(2, 10, 0.5),
        np.arange(10, 60),
        np.round(np.geomspace(60, 1e4, 60)),
    ]
)


class Hazard(NamedTuple):
    """A law as formulas of the time since 0."""

    cumulative: OfTime
    rate: OfTime  # for times above 0
    breaks: Sequence[Term] = ()  # where the rate jumps or kinks, or there is a point mass
    in_steps: OfTime = lambda t: False  # as `Law.in_steps`
    atoms: bool = False  # whether it has point masses

    def at_once(self) -> Term:
        """The point mass at time 0."""
        return self.cumulative(0.0) if self.atoms else 0.0


class Span(NamedTuple):
    """How far tables must reach: `years` times `speed`, which an acceleration changes."""

    years: float
    speed: Term = 1.0
    delay: Term = 0.0  # the model time at which the stay starts


class Pieces:
    """A table with a row for each piece of time, from `start` to `end`."""

    def __init__(self, page: Page, breaks: Sequence[Term], span: Span, label: str) -> None:
        fixed = [cut * span.speed for cut in _CUTS[: np.searchsorted(_CUTS, span.years) + 1]]
        cuts = list(dict.fromkeys(map(f.plain, [*fixed, *breaks])))
        self.axis, self.label = Axis(page, len(cuts)), label
        number = self.show("Piece", f.counter(self.axis, 1))
        given = self.show("Fixed cuts, then breaks", f.listed(self.axis, cuts, fixed=True))
        within = f.cells(self.show("Within reach", f.clip(given, 0, fixed[-1])), self.axis)
        self.start = self.show("Start", f.node("SMALL", [within, number]))
        self.end = self.show("End", self.following(self.start))

    def show(self, label: str, term: Term) -> Term:
        return f.show(self.axis, "", label, term)

    def following(self, column: Term) -> Term:
        return f.shifted(column, self.axis, 1, column)

    def before(self, gain: Term) -> Term:
        """The sum of a column over the earlier pieces."""
        earlier = self.show("Gain in the piece before", f.shifted(gain, self.axis, -1, 0))
        return self.show("Gain before the start", f.running(earlier, self.axis))

    def at(self, t: Term) -> Callable[[Term], Term]:
        """What reads a column in the piece that holds `t`."""
        row = f.named(f.last_reached(t, self.start, self.axis), f"{self.label}: piece")
        return functools.partial(f.pick, axis=self.axis, position=row)


def _between(start: Term, end: Term, share: float, label: str) -> Term:
    return f.named(f.most(start + (end - start) * share, _SOONEST), label)


def gauss_points(start: Term, end: Term, label: str) -> tuple[list[Term], np.ndarray]:
    """The points of Gauss's rule in a piece, and their weights, which add up to 1."""
    shares, weights = gauss(_POINTS)
    labels = (f"{label}: Gauss point {i + 1}" for i in range(_POINTS))
    return [_between(start, end, *pair) for pair in zip(shares, labels, strict=True)], weights


def _gauss(fn: OfTime, start: Term, end: Term, label: str) -> Term:
    """The integral of a smooth function over one piece."""
    points = enumerate(zip(*gauss_points(start, end, label), strict=True), 1)
    terms = [f.named(w * fn(t), f"{label}: weighted value {i}") for i, (t, w) in points]
    return (end - start) * f.total(terms)


def integral(fn: OfTime, breaks: Sequence[Term], span: Span, label: str) -> OfTime:
    """The integral of `fn` from time 0."""
    note = f"{label}. The integral over short pieces of time, by Gauss's rule."
    table = Pieces(Page("Integral", note), breaks, span, label)
    totals = table.before(table.show("Gain", _gauss(fn, table.start, table.end, "Piece")))

    def up_to(t: Term) -> Term:
        read = table.at(t)
        start = f.named(read(table.start), f"{label}: start of the piece")
        return read(totals) + _gauss(fn, start, t, label)

    return up_to


def scaled(
    law: Hazard, ratio: OfTime, breaks: Sequence[Term], stepwise: bool, span: Span, label: str
) -> Hazard:
    """A hazard times a ratio that varies with time."""
    note = (
        f"{label}. Each piece gains its middle ratio times the law's cumulative hazard, corrected "
        "by Gauss's rule for how the ratio varies within it."
    )
    breaks = [*law.breaks, *breaks]
    table = Pieces(Page("Hazard ratio", note), breaks, span, label)
    middle = table.show(
        "Ratio in the middle", ratio(_between(table.start, table.end, 0.5, "Middle"))
    )
    level = table.show("Cumulative hazard without the ratio", law.cumulative(table.start))

    def correction(mean: Term, start: Term, end: Term, label: str) -> Term:
        if stepwise:
            return 0.0
        value = _gauss(lambda t: (ratio(t) - mean) * law.rate(t), start, end, label)
        return f.named(value, f"{label}: correction")

    gain = middle * (table.following(level) - level)
    if law.atoms:  # a step at the end has the ratio that holds there
        leap = table.following(level) - law.cumulative(f.most(table.start, table.end - 1e-11))
        gain += (ratio(table.end + _SOONEST) - middle) * leap
    totals = table.before(
        table.show("Gain", gain + correction(middle, table.start, table.end, "Piece"))
    )

    def cumulative(t: Term) -> Term:
        read = table.at(t)
        mean = f.named(read(middle), f"{label}: ratio in the piece")
        start = f.named(read(table.start), f"{label}: start of the piece")
        gained = mean * (law.cumulative(t) - read(level)) + correction(mean, start, t, label)
        return read(totals) + gained + ratio(_SOONEST) * law.at_once()

    return Hazard(cumulative, lambda t: ratio(t) * law.rate(t), breaks, law.in_steps)


def floored(law: Hazard, floor: Hazard, span: Span, label: str) -> Hazard:
    """The larger of two hazards."""
    note = (
        f"{label}. Where the law's hazard crosses the floor inside a piece, secant steps find the "
        "time. On each side of it the higher one's cumulative hazard is followed."
    )
    breaks = [*law.breaks, *floor.breaks]
    table = Pieces(Page("Floor", note), breaks, span, label)

    def least(t: Term) -> Term:
        return f.where(law.in_steps(t), 0, floor.rate(t))

    def either(is_floored: Term, t: Term) -> Term:
        return f.where(is_floored, floor.cumulative(t), law.cumulative(t))

    early, late, meet = _crossing(table, lambda t: least(t) - _EQUAL * law.rate(t))
    at_start = table.show("Higher one's cumulative hazard at the start", either(early, table.start))
    first = table.show("Gain before the crossing", either(early, meet) - at_start)
    at_meet = table.show("Higher one's cumulative hazard from the crossing", either(late, meet))
    ends = (table.following(x.cumulative(table.start)) for x in (floor, law))
    totals = table.before(table.show("Gain", first + f.where(late, *ends) - at_meet))
    offsets = [
        table.show("To add before the crossing", totals - at_start),
        table.show("To add after the crossing", totals + first - at_meet),
    ]

    def cumulative(t: Term) -> Term:
        read = table.at(t)
        past = f.named(t >= read(meet), f"{label}: past the crossing")
        holds = f.named(f.where(past, read(late), read(early)), f"{label}: the floor holds")
        offset = f.where(past, read(offsets[1]), read(offsets[0]))
        return offset + either(holds, t) + law.at_once()

    return Hazard(cumulative, lambda t: f.most(law.rate(t), least(t)), breaks, law.in_steps)


def _crossing(table: Pieces, gap: OfTime) -> tuple[Term, Term, Term]:
    """Whether `gap` is positive early and late in each piece, and where that changes."""
    sides = {"early": _INSIDE, "late": 1 - _INSIDE}
    times = [_between(table.start, table.end, share, side.title()) for side, share in sides.items()]
    gaps = [
        table.show(f"Floor less hazard, {side}", gap(t))
        for side, t in zip(sides, times, strict=True)
    ]
    early, late = (
        table.show(f"Floored {side}", x > 0) for side, x in zip(sides, gaps, strict=True)
    )
    crosses = table.show("Crosses", f.call("<>", early, late))
    for step in range(1, _SECANTS + 1):
        if step > 1:
            gaps.append(table.show(f"Floor less hazard, step {step - 1}", gap(times[-1])))
        secant = times[-1] - gaps[-1] * (times[-1] - times[-2]) / (gaps[-1] - gaps[-2])
        moves = f.call("AND", crosses, f.call("<>", gaps[-1], gaps[-2]))
        guess = f.where(moves, f.clip(secant, times[0], times[1]), times[-1])
        times.append(table.show(f"Crossing, step {step}", guess))
    return early, late, table.show("Crossing", f.where(crosses, times[-1], table.start))
