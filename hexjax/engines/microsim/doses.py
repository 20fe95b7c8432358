"""The Schedules of one phase, for a patient who moves at most once a cycle."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from hexjax.engines.microsim.counting import Counting
from hexjax.engines.shared.cycles import slot_count
from hexjax.engines.shared.patient import Course
from hexjax.engines.shared.payments import by_age, factor_at, on_clock, placed
from hexjax.model.flat import Phase
from hexjax.model.schedule import Payments
from hexjax.numerics.instants import before


class Doses:
    """Tables by cycle, worked out once for all patients. Each method gives amounts by column."""

    def __init__(self, course: Course, counting: Counting, phase: Phase) -> None:
        self.course, self.counting = course, counting
        grid, part = counting.grid, counting.grid.part(course.setting.horizon)
        self.by_cycle = [(some, *self._by_cycle(some)) for some in on_clock(phase, "model")]
        slots, lengths = slot_count(phase, grid), (1.0, 1.0 if part is None else part)
        self.by_age = [
            (some, [by_age(some, grid, slots, x, course.discount(some.column)) for x in lengths])
            for some in on_clock(phase, "state")
        ]

    def on_arriving(self, boundary: Array) -> list[Any]:
        """The late share of the cycle before `boundary`, for someone who arrived during it."""
        due = [(x, late[boundary - 1] * factor_at(x, 0.0)) for x, _, late in self.by_cycle]
        return self._columns(due)

    def in_cycle(self, boundary: Array, age: Array, leaves: Array, sooner: Array) -> list[Any]:
        """For someone here who `leaves` in the cycle, maybe `sooner` than at its end."""
        grid, horizon = self.counting.grid, self.course.setting.horizon
        t, end = self.counting.time(boundary), self.counting.time(boundary + 1)
        due = []
        for some, early, late in self.by_cycle:
            first, last = (factor_at(some, grid.at(age + step)) for step in (0.0, 1.0))
            due.append((some, early[boundary] * first + ~sooner * late[boundary] * last))
        goes_on = before(end, horizon)
        for some, tables in self.by_age:
            own = jax.tree.map(lambda a, b: jnp.where(goes_on, a, b), *_rows(age, tables))
            late = ~sooner * (own.late + (leaves & goes_on) * own.closing)
            discount = self.course.discount(some.column)
            first, last = (discount.factor(x) * factor_at(some, x) for x in (t, end))
            due.append((some, own.early * first + late * last))
        return self._columns(due)

    def _by_cycle(self, some: Payments) -> tuple[Array, Array]:
        grid, discount = self.counting.grid, self.course.discount(some.column)
        cycle, share, worth = placed(some, grid, self.course.setting.horizon, discount)
        early, late = (worth * (1 - share), worth * share)
        return tuple(jax.ops.segment_sum(x, cycle, grid.count) for x in (early, late))  # type: ignore[return-value]

    def _columns(self, due: list[tuple[Payments, Array]]) -> list[Any]:
        columns: list[Any] = [None] * len(self.course.flat.layout.columns)
        for some, amount in due:
            rest = columns[some.column]
            columns[some.column] = amount if rest is None else rest + amount
        return columns


def _rows(age: Array, tables: Any) -> Any:
    return jax.tree.map(lambda x: x.at[age].get(mode="fill", fill_value=0.0), tables)
