"""A model as its author stated it, for a report to show and an audit to read."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hexjax.model.flat import Deferred, Named
from hexjax.model.last_years import BeforeDeath
from hexjax.model.model import Model
from hexjax.model.structures import Branch, Structure
from hexjax.model.tracing import lowered
from hexjax.model.views import viewed
from hexjax.numerics.clocks import Timed, timed_in
from hexjax.tracing.dependence import dependence
from hexjax.tracing.memo import once_a_call

_MOST_ROWS = 8  # each costs a call of the structure function for every strategy


class Slot(NamedTuple):
    """Where in a structure something is stated.

    `role` is "start", "move", "cost" or "effect", and `where` is a state, a pair or a payoff's
    place. A `BeforeDeath` may hold a parameter, so its slot is the class and its position instead.
    """

    role: str
    category: str
    where: Any


def stated(model: Model, row: int = 0, changes: Mapping[str, Any] | None = None) -> list[Structure]:
    """Each strategy's structure for one row of the population, at the base values but `changes`."""
    if changes:
        return _structures(model, model.base | dict(changes), row)
    return once_a_call(model, (stated, row), lambda: _structures(model, model.base, row))


def slots(structure: Structure) -> dict[Slot, Any]:
    """Everything that a structure states. A payoff before death is `(years, amount)`."""
    found = {Slot("start", "", state): share for state, share in structure.start.items()}
    found |= {Slot("move", "", pair): value for pair, value in structure.edges.items()}
    for role, table in [("cost", structure.costs), ("effect", structure.effects)]:
        for category, places in table.items():
            for k, (where, amount) in enumerate(places.items()):
                if isinstance(where, BeforeDeath):
                    found[Slot(role, category, (BeforeDeath, k))] = (where.years, amount)
                else:
                    found[Slot(role, category, where)] = amount
    return found


def parameters_read(model: Model, row: int = 0) -> list[dict[Slot, frozenset[str]]]:
    """By strategy, the parameters that each slot is computed from."""

    def outputs(values: dict[str, Any]) -> dict[Any, Any]:
        return {
            (k, slot): (x.probability, x.law) if isinstance(x, Branch) else x
            for k, structure in enumerate(_structures(model, values, row))
            for slot, x in slots(structure).items()
        }

    def compute() -> list[dict[Slot, frozenset[str]]]:
        found: list[dict[Slot, frozenset[str]]] = [{} for _ in model.strategies]
        for (k, slot), names in dependence(outputs, model.base).items():  # type: ignore[misc]
            found[k][slot] = names  # type: ignore[has-type]
        return found

    return once_a_call(model, (parameters_read, row), compute)


def is_deferred(value: Any) -> bool:
    """Whether it holds a function that only an engine calls, and which may read any parameter."""

    def within(thing: Timed) -> bool:
        return isinstance(thing, Deferred) or any(map(within, thing.children()))

    return any(map(within, timed_in([value.probability, value.law] if _forks(value) else [value])))


def kinds_of_patient(model: Model) -> list[int]:
    """The first row of each group of patients for whom the structure function takes one path."""
    return [int(rows[0]) for rows in lowered(model).members]


def telling_rows(model: Model) -> list[int]:
    """A few rows that span the population: one of each kind, and each attribute's extremes."""
    return list(dict.fromkeys(_spanning(model)))[:_MOST_ROWS]


def _spanning(model: Model) -> Iterator[int]:
    yield from kinds_of_patient(model)
    for name in lowered(model).attributes:
        column = model._patients.columns[name]
        yield from (int(np.argmin(column)), int(np.argmax(column)))


def _forks(value: Any) -> bool:
    return isinstance(value, Branch)


def _structures(model: Model, values: Mapping[str, Any], row: int) -> list[Structure]:
    p = viewed(model.parameters, values)
    patient = Named("patient attribute", model._patients.row(row))
    return [model.structure(p, strategy, patient) for strategy in model.strategies]
