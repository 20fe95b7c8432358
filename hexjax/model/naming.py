"""What the name of a state suggests: that its people are dead or alive, or a slip of the pen."""

import difflib
import re

_DEATH = re.compile(r"dead(?!ly)|death|(?<![a-z])(died|fatal)|deceased")
_SHORT_OF_DEATH = re.compile(
    r"(?<![a-z])(un|no[nt]?|pre|near|before|without|to|of)[ _-]?(dead|death|died|fatal)"
    r"|death[ _-]?(free|risk)"
)
_LIFE = re.compile(r"alive|cured?(?![a-z])|recovered|immune|healthy|^well$")
# Numbers, signs and short words tell real states apart: stage3a and stage3b, cvd_death, ckd_death.
_TAG = re.compile(
    r"\d+|[+<>]|(?<=[\W_])[^\W_]{1,3}(?![^\W_])|^[^\W_]{1,3}(?=[\W_])"
    r"|(?<=[a-z])[A-Z]+[a-z]?$|^[A-Z]{2,}(?=[A-Z]?[a-z]{2})|(?<=\d)[^\W\d_]{1,2}$"
)


def says_dead(state: str) -> bool:
    words = _words(state)
    return bool(_DEATH.search(words)) and not _SHORT_OF_DEATH.search(words)


def may_say_dead(state: str) -> bool:
    """Also "D", which could be the diseased, or the fourth of A, B, C and D."""
    return says_dead(state) or state.lower() == "d"


def says_alive(state: str) -> bool:
    words = _words(state)
    return bool(_LIFE.search(words) or _SHORT_OF_DEATH.search(words))


def is_slip(name: str, other: str) -> bool:
    """Whether two names differ only in case and spacing, or by one letter."""
    a, b = (re.sub(r"[\s_]", "", x.lower()) for x in (name, other))
    if name == other or min(len(a), len(b)) < 3:
        return False
    same = sum(block.size for block in difflib.SequenceMatcher(None, a, b).get_matching_blocks())
    longest = max(len(a), len(b))
    close = longest >= 4 and same >= longest - 1
    return a == b or (close and _TAG.findall(name) == _TAG.findall(other))


def _words(state: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", state).lower()
