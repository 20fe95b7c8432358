"""Exact embedding without a matrix exponential: the mean occupancy of a cycle, by uniformisation.

With hazards Q over a cycle and a number L above each state's total, P = I + Q / L is a matrix of
probabilities, and the cohort takes a Poisson number of steps by P. So its mean over the cycle,
discounted at the force f, is the sum over k of `y P^k` times

    (L / (L + f))^k  Prob(Poisson(L + f) > k) / (L + f).

No term is negative, so nothing cancels. A sheet has a column for each k.
"""

import functools
from itertools import chain

import numpy as np
from scipy import linalg, stats

from hexjax.engines.markov.embedded import _NOBODY, _upstream
from hexjax.excel import formulas as f
from hexjax.excel import pieces, profiles, tables
from hexjax.excel.cohort import Holder
from hexjax.excel.cycles import Cycles
from hexjax.excel.formulas import Axis, Page, Term
from hexjax.excel.values import Values
from hexjax.model.flat import Flat
from hexjax.model.profiles import Profile
from hexjax.survival.law import has_atoms

NAIVE = "Pass hx.Markov(cycle=..., embedding='naive'), or write the model as a Chain."
_ROOM = 3.0  # there are steps enough for hazards this many times those of the base case
_LEFT_OUT = 1e-11  # the chance of more steps than there are columns
_MOST_STEPS = 250
_LEAST_PACE = 0.05  # the weights divide by it


def obstacle(flat: Flat) -> str:
    """What keeps a Multistate from exact embedding in a workbook, if anything."""
    for i, phase in enumerate(flat.phases):
        if phase.entered and phase.settles() > 0:
            return f"exact embedding with a state clock, in {flat.name(i)}"
        if any(map(has_atoms, phase.exits)):
            return f"exact embedding with an event at a fixed time, in {flat.name(i)}"
    return ""


class Embedding:
    """The moves and payoffs within each cycle of a model that has no tunnels."""

    def __init__(self, sheet: Cycles, phases: list[Holder]) -> None:
        if what := obstacle(sheet.flat):
            raise f.refusal(what, NAIVE)
        self.sheet, self.phases = sheet, phases
        self.forces = [
            f.named(
                side.exponent(sheet.end) - side.exponent(sheet.time),
                "Force of discount in the cycle",
            )
            for side in sheet.timing.discount
        ]
        stated = [[x.hazards(exit)[0] for exit in range(len(x.moves))] for x in phases]
        self.upstream = _upstream(sheet.flat) > 0
        self.hazards = [self._shown(i, row) for i, row in enumerate(stated)]
        totals = [f.total(row) for row in self.hazards if row]
        floor = _LEAST_PACE + 4 * f.most(*(f.call("ABS", x) for x in self.forces))
        self.pace = f.named(f.most(floor, *totals), "Expected number of steps in the cycle")
        note = (
            f"{sheet.title}: within a cycle the cohort takes a Poisson number of short steps. Its "
            "mean is a weighted sum of where it is after each."
        )
        self.axis = Axis(Page(f"{sheet.title} within cycles", note), self._count(stated), True)
        self.step = f.show(self.axis, "", "Steps taken", f.counter(self.axis))
        self.after = self._steps()
        self.flows = [[x * self.mean(i) for x in row] for i, row in enumerate(self.hazards)]
        fastest = f.over(sheet.axis, "MAX", self.pace)
        enough = f.call("POISSON.DIST", self.axis.size - 1, fastest, True) > 1 - 10 * _LEFT_OUT
        sheet.checks.append(("There are enough steps within cycles; if not, export again.", enough))

    def _shown(self, i: int, row: list[Term]) -> list[Term]:
        """A phase's hazards. Where nobody can be they are 0, as old age would need many steps."""
        feeding = [
            x.people for x, leads in zip(self.phases, self.upstream[i], strict=True) if leads
        ]
        reached = f.named(
            f.total(feeding) >= _NOBODY / 10, f"Anyone can be in {self.phases[i].name}"
        )
        pairs = zip(self.phases[i].moves, row, strict=True)
        return [
            self.sheet.show("Hazards over the cycle", move, f.where(reached, x, 0))
            for move, x in pairs
        ]

    def _count(self, stated: list[list[Term]]) -> int:
        """How many steps to allow, from a run of the base case."""
        values, flat, rows = f.once(Values, Values), self.sheet.flat, self.sheet.axis.size
        shares, people = (
            np.array([values(f.plain(getattr(x, name))).item() for x in flat.phases])
            for name in ("share", "start")
        )
        rates = np.zeros((rows, len(people), len(people)))
        for (origin, target), hazard in zip(flat.edges, chain(*stated), strict=True):
            value = np.nan_to_num(values(hazard))
            rates[:, origin] += value * (
                shares * np.equal(flat.state_of, target) - np.eye(len(people))[origin]
            )
        fastest = 4 * _LEAST_PACE
        for matrix in rates:
            matrix *= (self.upstream @ people >= _NOBODY / 10)[:, None]
            fastest = max(fastest, -matrix.diagonal().min())
            people = people @ linalg.expm(matrix)
        count = stats.poisson.isf(_LEFT_OUT, _ROOM * fastest) + 1
        if not count <= _MOST_STEPS:
            what = f"a hazard of {fastest:.3g} in one cycle ({self.sheet.title})"
            raise f.refusal(what, "Shorten the cycle.")
        return int(count)

    def _steps(self) -> list[Term]:
        """For each phase, its people after each number of steps."""
        flat, history = self.sheet.flat, [[holder.people for holder in self.phases]]
        for _ in range(self.axis.size - 1):
            now, following = history[-1], []
            for i, holder in enumerate(self.phases):
                edges = zip(flat.edges, chain(*self.hazards), strict=True)
                entering = f.total(now[j] * x for (j, to), x in edges if to == flat.state_of[i])
                change = f.plain(holder.phase.share) * entering - now[i] * f.total(self.hazards[i])
                following.append(now[i] + change / self.pace)
            history.append(following)
        return [
            f.labelled(f.listed(self.axis, terms), f"Share in {holder.name}")
            for holder, terms in zip(self.phases, zip(*history, strict=True), strict=True)
        ]

    def mean(self, i: int, side: int | None = None) -> Term:
        """The mean share in a phase over each cycle, discounted to its start if a side is given."""
        how = "" if side is None else f", discounted as {('costs', 'effects')[side]}"
        pace = f.named(self.pace + (0 if side is None else self.forces[side]), f"Steps{how}")
        weight = (1 - f.call("POISSON.DIST", self.step, pace, True)) / pace
        weight *= 1 if side is None else (self.pace / pace) ** self.step
        mean = f.over(self.axis, "SUMPRODUCT", self.after[i], f.named(weight, f"Weight{how}"))
        return f.named(mean, f"Mean share in {self.phases[i].name}{how}")

    def book(self, i: int) -> None:
        """The payoffs of one phase, accrued continuously."""
        sheet, holder = self.sheet, self.phases[i]
        places = [holder.name, *holder.moves]
        sizes = [sheet.years(sheet.length), *self.hazards[i]]
        rows = [holder.phase.rates, *holder.phase.lumps]
        for place, size, payoffs in zip(places, sizes, rows, strict=True):
            for column, payoff in enumerate(payoffs):
                if payoff is not None:
                    side, label = (
                        sheet.side(column),
                        f"{sheet.flat.layout.columns[column]}, {place}",
                    )
                    amount = sheet.amount(self._cycle_mean(payoff, label), column, place)
                    sheet.book(
                        column, place, self.mean(i, side) * size * amount * sheet.factors[side]
                    )

    def _cycle_mean(self, profile: Profile, label: str) -> Term:
        sheet, at = self.sheet, functools.partial(profiles.at_time, profile, label=label)
        if not profile.clocks:
            return at(0.0)
        breaks, span = profiles.breaks(profile, label), sheet.timing.span
        key = (tables.signature(profile), span)
        so_far = f.once(key, lambda: pieces.integral(at, breaks, span, label))(sheet.time)
        so_far = f.named(so_far, f"{label}: integral")
        mean = (sheet.following(so_far) - so_far) / (sheet.end - sheet.time)
        return f.where(sheet.length > 1e-9, mean, 0)

    def between(self, i: int, read: pieces.OfTime, share: Term) -> Term:
        """The people part of the way through the cycles that `read` picks, as `doses.Seen`."""
        sheet, holder = self.sheet, self.phases[i]
        side = 1 if sheet.rule is None else None
        first, last = read(holder.people), read(sheet.following(holder.people))
        hazard, force = (
            read(f.total(self.hazards[i])),
            0.0 if side is None else read(self.forces[side]),
        )
        decay = f.named(hazard + force, "Hazard and force of discount")
        end = f.named(last * f.exp(-force) - first * f.exp(-decay), "Entrants at the end")
        bulge = 6 * (read(self.mean(i, side)) - first * profiles.grown(-decay, 1.0) - end / 2)
        rest = share * (end + (1 - share) * bulge) * f.exp(force * share)
        return first * f.exp(-hazard * share) + rest
