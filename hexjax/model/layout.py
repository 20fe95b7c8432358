"""Gather the names used by all strategies into one layout, and catch misspelt ones."""

import difflib
import re
import warnings
from collections.abc import Iterable
from typing import Any

from hexjax.errors import HexjaxWarning, ModelError, unknown
from hexjax.model.flat import Layout
from hexjax.model.profiles import Constant
from hexjax.model.structures import ANY, START, Structure
from hexjax.numerics.arrays import is_concrete

_SOUNDS_DEAD = re.compile(r"dead|death|died|deceased|^d$", re.IGNORECASE)
_SOUNDS_ALIVE = re.compile(r"alive|cured?\b|recovered|immune|healthy|^well$", re.IGNORECASE)


class Names:
    """Everything that the structures seen so far have named, in order of appearance."""

    def __init__(self) -> None:
        self.states: dict[str, None] = {}
        self.starts: dict[str, None] = {}
        self.declared: dict[tuple[str, str], None] = {}
        self.moves: dict[tuple[str, str], None] = {}
        self.costs: dict[str, None] = {}
        self.effects: dict[str, None] = {}
        self.places: dict[Any, str] = {}  # where payoffs are, with a category that is there
        self.earning: set[str] = set()
        self.dead: dict[str, None] | None = None
        self.kinds: set[str] = set()

    def add(self, structure: Structure) -> None:
        self.kinds.add(structure.kind)
        origins = [origin for origin, _ in structure.declared]
        _extend(self.states, [*origins, *(to for _, to in structure.declared), *structure.start])
        _extend(self.starts, structure.start)
        _extend(self.declared, structure.declared)
        _extend(self.moves, structure.moves())
        _extend(self.costs, structure.costs)
        _extend(self.effects, structure.effects)
        if structure.dead is not None:
            self.dead = {**(self.dead or {}), **dict.fromkeys(structure.dead)}
        for category, places in (*structure.costs.items(), *structure.effects.items()):
            self.places.update(dict.fromkeys(places, category))
            self.earning.update(where for where, value in places.items() if not _is_zero(value))

    def layout(self) -> Layout:
        states = tuple(self.states)
        position = {state: i for i, state in enumerate(states)}
        return Layout(
            states=states,
            transitions=tuple((position[a], position[b]) for a, b in self.moves),
            costs=tuple(self.costs),
            effects=tuple({**self.effects, "life_years": None}),
            dead=tuple(state for state in states if self._is_dead(state)),
        )

    def _is_dead(self, state: str) -> bool:
        if self.dead is not None:
            return state in self.dead
        if any(origin == state for origin, _ in self.moves):
            return False
        entered = any(target == state for _, target in self.moves)
        lives = state in self.earning or _SOUNDS_ALIVE.search(state) or not entered
        return bool(_SOUNDS_DEAD.search(state)) or not lives

    def check(self) -> None:
        """Raise for a name that refers to nothing, or that looks like a slip for another."""
        connected = [state for state in self.states if any(state in pair for pair in self.declared)]
        for state in self.starts:
            known = state in connected or state in self.places or _SOUNDS_DEAD.search(state)
            if connected and not known:
                raise unknown("start state", state, connected)
        for state in self.dead or ():
            if state not in self.states:
                raise unknown("dead state", state, self.states)
        if "partition" not in self.kinds:
            self._check_spelling()
        for where, category in self.places.items():
            self._check_place(where, category)

    def _check_place(self, where: Any, category: str) -> None:
        if isinstance(where, str) and where not in self.earning and _SOUNDS_DEAD.search(where):
            return  # "dead": 0, in a model in which nobody dies
        for state in where if isinstance(where, tuple) else (where,):
            if state not in (ANY, START) and state not in self.states:
                error = unknown("state", state, self.states)
                raise ModelError(f"In the payoffs of {category!r}: {error}")
        if not isinstance(where, tuple):
            return
        if "partition" in self.kinds and (where[0] is not ANY or where[1] not in (self.dead or ())):
            raise ModelError(
                f"{category!r} has a payoff on {where}, but a Partition does not know who moves "
                "between states, only who dies. Use (hx.ANY, 'dead'), or a Multistate."
            )
        pairs = [pair for pair in self.declared if pair[0] != pair[1] or pair in self.moves]
        if not any(matches(where, pair) for pair in pairs):
            raise ModelError(
                f"{category!r} has a payoff on {where}, which is no transition of the model. "
                f"The transitions are {list(self.moves)}."
            )

    def _check_spelling(self) -> None:
        """A slip in a transition makes a state that nobody leaves, or that nobody enters."""
        left, entered = {a for a, _ in self.moves}, {b for _, b in self.declared} | {*self.starts}
        never_entered = [state for state in self.states if state not in entered]
        never_left = [s for s in self.states if s not in left and s not in (self.dead or ())]
        mentions = [state for pair in self.declared for state in pair] + [*self.places]
        for state in sorted(never_entered + never_left, key=mentions.count):
            twin = next((other for other in self.states if _is_slip(state, other)), None)
            if twin is not None and (state in never_entered or mentions.count(state) <= 1):
                raise ModelError(
                    f"State {state!r} is never {'left' if state in never_left else 'entered'}. "
                    f"Did you mean {twin!r}? If they really differ, name them further apart."
                )
        traps = [state for state in never_left if not _SOUNDS_DEAD.search(state)]
        if traps and set(never_entered) & left:
            message = f"Nobody enters {never_entered} or leaves {traps}. Check their spelling."
            warnings.warn(message, HexjaxWarning, stacklevel=2)


def matches(where: Any, pair: tuple[str, str]) -> bool:
    """Whether a payoff placed at `where` is paid on this transition."""
    return isinstance(where, tuple) and all(w in (ANY, s) for w, s in zip(where, pair, strict=True))


def _extend(ordered: dict[Any, None], items: Iterable[Any]) -> None:
    ordered.update(dict.fromkeys(items))


def _is_zero(payoff: Any) -> bool:
    return isinstance(payoff, Constant) and is_concrete(payoff) and bool(payoff.value == 0)


def _is_slip(name: str, other: str) -> bool:
    """Whether two names differ only in case, or by one letter added, dropped, changed or moved."""
    a, b = name.strip().lower(), other.strip().lower()
    if name == other or min(len(a), len(b)) < 3:
        return False
    # Numbers and short tags tell real states apart: stage1 and stage2, dead_a and dead_b.
    tags = [
        re.findall(r"\d+|[+<>]|(?<=[\W_])[^\W_]{1,3}$|(?<=[a-z])[A-Z]+$", x) for x in (name, other)
    ]
    same = sum(block.size for block in difflib.SequenceMatcher(None, a, b).get_matching_blocks())
    longest = max(len(a), len(b))
    return a == b or (tags[0] == tags[1] and longest >= 4 and same >= longest - 1)
