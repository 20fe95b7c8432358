"""Call a model's structure function once for each strategy and kind of patient.

Patients are of one kind if the function cannot tell them apart by an `if`: their text attributes
agree, and their numeric ones are traced. Later runs replay the trace.
"""

import dataclasses
import itertools
import re
import traceback
import warnings
from collections import OrderedDict
from typing import Any

import jax
import numpy as np

from hexjax.errors import HexjaxWarning, ModelError
from hexjax.model.closure import fingerprint, is_library
from hexjax.model.distributions import Distribution
from hexjax.model.flat import Flat, Layout, Named
from hexjax.model.layout import Names
from hexjax.model.lowering import lower
from hexjax.model.model import Model
from hexjax.model.structures import Structure
from hexjax.numerics.arrays import is_concrete
from hexjax.tracing.arithmetic import adds_truths, check_arithmetic, unused_arguments
from hexjax.tracing.traced import Traced

_MANY_KINDS, _MOST_KINDS = 16, 64  # each is compiled
_MOST_TRACES = 512
_MOST_LITERAL = 128  # traces spent on columns that may simply be unused
_MOST_KEPT = 64
_NEEDS_VALUE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)
_TRACED = (
    "The structure function needs the value of a parameter or of time, but these are traced so "
    "that all draws run at once. Use jax.numpy in place of math and numpy (jnp.exp, "
    "jnp.asarray(table)[i]), and jnp.where in place of if, min and max."
)
_OF_PROFILE = re.compile(r"model\.profiles\.|'(Polynomial|Steps|Decay|Curve|Sum|Product)'")


@dataclasses.dataclass(frozen=True)
class Lowered:
    layout: Layout
    builders: tuple[Traced, ...]  # by kind: (values, attributes) -> a Flat for each strategy
    members: tuple[np.ndarray, ...]  # by kind: its rows of the population
    attributes: tuple[str, ...]  # the columns that the builders take


_kept: OrderedDict[Any, tuple[str, Lowered, Model]] = OrderedDict()


def lowered(model: Model) -> Lowered:
    """The model's flat form as a function of its parameters, traced again only if it changed."""
    views = [
        (name, id(x))
        for name, x in model.parameters.items()
        if isinstance(x, Distribution) and type(x).view is not Distribution.view
    ]
    shapes = [(name, value.shape) for name, value in model.base.items()]
    precision = jax.config.read("jax_enable_x64")
    key = (id(model.structure), model.strategies, model._patients.key, precision, *shapes, *views)
    key += (float(model._horizons.max()),)
    found = _kept.get(key)
    if found is not None and found[0] == fingerprint(model.structure):
        return found[1]
    result = _Tracing(model).result()
    if is_concrete(result.builders):
        # The model is kept so that the ids in the key stay its own.
        _kept[key] = (fingerprint(model.structure), result, model)
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    return result


class _Tracing:
    def __init__(self, model: Model) -> None:
        self.model, self.patients = model, model._patients
        self.numeric = {name for name in self.patients.columns if self.patients.is_numeric(name)}
        self.read: set[str] = set()
        self.names = Names()
        self.layouts: list[Layout] = []
        self.literal: set[str] = set()  # columns that only Python itself looks at
        self.reason = ""  # why a numeric column could not be traced

    def result(self) -> Lowered:
        """Trace until the kinds and the layout no longer change."""
        while True:
            fixed, self.layouts = self.read - self.numeric, []
            kinds = self._kinds(fixed)
            settled = set(self.layouts) == {self.names.layout()}
            if not (kinds and settled and fixed == self.read - self.numeric):
                continue
            builders, members = zip(*kinds, strict=True)
            self.patients.check_complete(self.read)
            unused = set.intersection(*map(self._unused, builders))
            if unused and len(self._groups(fixed | unused)) <= _MOST_LITERAL:
                self.numeric, self.names = self.numeric - unused, Names()
                self.literal |= unused
                continue
            self.names.check()
            if len(kinds) > _MANY_KINDS:
                message = self._too_many(fixed, len(kinds), "slow")
                warnings.warn(message, HexjaxWarning, stacklevel=2)
            return Lowered(self.names.layout(), builders, members, tuple(sorted(self.numeric)))

    def _unused(self, builder: Traced) -> set[str]:
        """Columns read to no effect. `x is True` and `str(x)` see a tracer, not its value."""
        flags = unused_arguments(builder)[len(self.model.parameters) :]
        return self.read.intersection(itertools.compress(sorted(self.numeric), flags))

    def _too_many(self, fixed: set[str], count: int, verdict: str) -> str:
        return (
            f"The structure function needs the plain value of {sorted(fixed)}, which makes {count} "
            f"kinds of patient, {verdict} to compile apart. Code them as numbers, and use "
            f"jax.numpy in place of math and numpy, and jnp.where for if. {self.reason}"
        ).strip()

    def _kinds(self, fixed: set[str]) -> list[tuple[Traced, np.ndarray]]:
        """Each distinct trace with its rows; none if some more columns have had to be fixed."""
        groups = self._groups(fixed)
        kinds: dict[Any, tuple[Traced, np.ndarray]] = {}
        for rows in groups:
            try:
                builder = self._builder(rows, self.numeric)
            except Exception as error:
                self.numeric, self.names = self._traceable(rows, error), Names()
                return []
            # `if patient.age > 65` has many ages, but only two outcomes.
            key = (builder.recipe, *map(id, builder.captured))
            kinds[key] = (builder, np.union1d(kinds[key][1], rows) if key in kinds else rows)
            if len(kinds) > _MOST_KINDS or len(groups) > _MOST_TRACES:
                raise ModelError(self._too_many(fixed, len(groups), "too many"))
        return list(kinds.values())

    def _groups(self, fixed: set[str]) -> list[np.ndarray]:
        """The rows that agree in the `fixed` columns."""
        if not fixed:
            return [np.arange(len(self.patients))]
        self.patients.check_complete(fixed)
        groups: dict[Any, list[int]] = {}
        for row, key in enumerate(zip(*(self.patients.columns[n] for n in fixed), strict=True)):
            groups.setdefault(key, []).append(row)
        return [np.array(rows) for rows in groups.values()]

    def _traceable(self, rows: np.ndarray, error: Exception) -> set[str]:
        """The columns that can stay traced. Plain Python values let `if patient.female` work."""
        # A failure with no column traced is not the columns' fault.
        genuine = self._failure(rows, set()) if self.read & self.numeric else error
        if genuine is not None:
            raise _explained(genuine)
        traced = self.numeric - self.read
        levels = {n: len(np.unique(self.patients.columns[n])) for n in self.numeric - traced}
        for name in sorted(levels, key=lambda name: (-levels[name], name)):
            if self._failure(rows, traced | {name}) is None:
                traced.add(name)
        if traced == self.numeric:
            raise _explained(error)
        self.reason = _users_line(error) or str(error)
        return traced

    def _failure(self, rows: np.ndarray, traced: set[str]) -> Exception | None:
        try:
            self._builder(rows, traced)
        except Exception as error:
            return error
        return None

    def _builder(self, rows: np.ndarray, traced: set[str]) -> Traced:
        """Flags that are added up, as in a score, are traced as 0 or 1 to keep one kind."""
        builder = self._traced(rows, traced, set())
        flags = {name for name in traced & self.read if self.patients.columns[name].dtype == bool}
        if flags and adds_truths(builder):
            builder = self._traced(rows, traced, flags)
            if any(dtype.kind != "b" for dtype in builder.steps("not")):
                raise ModelError(f"The flags {sorted(flags)} are added up. Write 1 - x for ~x.")
        return check_arithmetic(builder)

    def _traced(self, rows: np.ndarray, traced: set[str], counted: set[str]) -> Traced:
        position = int(rows[0])
        literal = {name: self.patients.columns[name].item(position) for name in self.literal}
        row = self.patients.row(position) | literal

        def build(values: dict[str, Any], attributes: dict[str, Any]) -> list[Flat]:
            numbers = {name: attributes[name].astype(int) for name in counted}
            patient = Named("patient attribute", {**row, **attributes, **numbers}, self.read)
            # A fitted model looks here for levels of a traced factor that it has not seen.
            patient._columns = {name: self.patients.columns[name][rows] for name in attributes}
            p = Named("parameter", {k: self._view(k, value) for k, value in values.items()})
            structures = [self._structure(p, name, patient) for name in self.model.strategies]
            self.layouts.append(self.names.layout())
            limit = float(self.model._horizons.max())
            return [lower(structure, self.layouts[-1], limit) for structure in structures]

        attributes = {name: self.patients.columns[name][position] for name in sorted(traced)}
        return Traced(build, self.model.base, attributes)

    def _view(self, name: str, value: Any) -> Any:
        parameter = self.model.parameters[name]
        return parameter.view(value) if isinstance(parameter, Distribution) else value

    def _structure(self, p: Named, strategy: str, patient: Named) -> Structure:
        structure = self.model.structure(p, strategy, patient)
        if not isinstance(structure, Structure):
            raise ModelError(
                "The structure function must return hx.Multistate, hx.Chain or hx.Partition, but "
                f"for strategy {strategy!r} it returned {structure!r}."
            )
        self.names.add(structure, strategy)
        return structure


def _explained(error: Exception) -> Exception:
    """JAX's complaint about the structure function, in the modeller's terms."""
    if isinstance(error, _NEEDS_VALUE):
        advice = _TRACED
    elif isinstance(error, TypeError) and "Indexer must have integer" in str(error):
        advice = "Parameters and times are floats. To index with one, write x.astype(int)."
    elif isinstance(error, TypeError) and "string indexing" in str(error):
        advice = "An array parameter has no labels. Index it by position, or name each element."
    elif isinstance(error, TypeError) and _OF_PROFILE.search(str(error)):
        advice = (
            f"{error} Profiles combine by +, - and * only. Put any other formula inside one: "
            "hx.Curve(lambda t: 1 - (1 - profile(t)) ** hr, clock=...)."
        )
    else:
        return error
    explained = ModelError(f"{advice} {_users_line(error)}")
    explained.__cause__ = error
    return explained


def _users_line(error: BaseException) -> str:
    """Where in the modeller's own code an error arose."""
    frames = traceback.walk_tb(error.__traceback__)
    own = [(f, line) for f, line in frames if not is_library(f.f_globals.get("__name__"))]
    return f"See line {own[-1][1]} of {own[-1][0].f_code.co_filename}." if own else ""
