"""What the labels over a life table's columns say: which sex, and rates or probabilities."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from hexjax.errors import DataError
from hexjax.files.columns import folded, position
from hexjax.files.table import Sheet, key, words

_SEXES = {
    "female": "female females woman women womens girls f w fmle weiblich frauen femmes feminin "
    "mujeres femmine donne vrouwen kvinnor kvinder kvinner naiset mulheres feminino kobiety zeny "
    "女 女性 여자 женщины",
    "male": "male males man men mens boys m mle mannlich manner hommes masculin hombres varones "
    "maschi uomini mannen mænd menn miehet homens masculino mezczyzni muzi 男 男性 남자 мужчины",
    "total": "total both all persons people combined unisex t btsx insgesamt ensemble ambos "
    "totale totaal",
}
_SEX_OF = {folded(word): sex for sex, spellings in _SEXES.items() for word in spellings.split()}
_KINDS = {  # the first that fits a heading is taken
    "annual probability": r"\b(annual|yearly|one year|1 year)\b.*\bprob",
    "probability": r"\b([n15] ?)?q ?[xy]\b|^q$|\bprob|\brisk\b|wahrscheinlichkeit|\bquotients?\b",
    "rate": r"\b([n15] ?)?m ?[xy]\b|\brates?\b|\bhazards?\b|^mu$",
    "survivors": r"\bl ?[xy]\b|\bsurvivors\b",
}
KINDS = ("rate", "probability", "annual probability", "survivors")
"""In order of preference, where a table has several."""

_BOUND = re.compile(r"\b(lower|upper|ci|se|m e|margin|error)\b")
_SURVIVING = re.compile(r"surviv|superviv|sopravviv|sobreviv|survie|[uü]berleb|overlev")
_OTHER = re.compile(
    r"\b(n ?)?[adeptl] ?[xy]\b|expect|\bpopulation\b|exposure|\bsurviv|\b(end|to)\b"
    r"|\bperson years\b|^(number of )?deaths\b(?! per)|^(n|width|year|period)$"
)
_PER = re.compile(r"\bper (1(?:[ ,.]?0)+|thousand)\b(?![ ,.]?0| (live )?(births|born))", re.I)
_SCALE = re.compile(r"(?<![\d.,])1(?:[ ,.]?0){2,}(?![\d.,]\d)(?: ?k\b)?|\b10k\b|\bthousand|‰", re.I)
_HMD_RATES = ["year", "age", "female", "male", "total"]


@dataclass(frozen=True)
class Mortality:
    """One column that may hold mortality, with its column of ages."""

    table: Sheet
    age: int
    column: int
    heading: str
    sex: str | None
    kind: str | None
    per: float
    basis: str  # what gave the kind: "user", "numbers", "heading", "title" or "layout"


def sex_named(label: object) -> str | None:
    """Which of "female", "male" and "total" the label names, if exactly one."""
    found = {folded(word) for word in words(str(label))}
    if len(found) > 1:  # in a longer text these are ordinary words
        found -= {"f", "w", "m", "t", "all"} if not found <= {"all", "sexes"} else set()
    sexes = {_SEX_OF[word] for word in found if word in _SEX_OF}
    return None if {"female", "male"} <= sexes else min(sexes, default=None)


def kind_named(label: str) -> str | None:
    """The kind of mortality that a label names."""
    if re.match(r"(n|\d)?L\(?x", label) and not re.fullmatch("Lx", label):
        return None  # person-years
    spelt = " ".join(words(label))
    if _SURVIVING.search(spelt) and not re.search(_KINDS["survivors"], spelt):
        return None  # a probability of surviving is not one of dying
    return _first(kind for kind, pattern in _KINDS.items() if re.search(pattern, spelt))


def mortality_columns(
    table: Sheet, ages: list[int], sheet: str, measure: str
) -> Iterator[Mortality]:
    """Every column that may hold mortality. `measure` is what a column of labels calls its rows."""
    groups = table.groups()
    titles = " ".join(str(cell) for row in table.above for cell in row)  # commas split a title
    given = {
        position(table, c): role
        for role, c in table.named.items()
        if role not in ("age", "sex", "year")
    }
    own = [_heading(table, i) for i in range(len(table.header))]
    measure = "" if any(re.fullmatch("n?[qml]x", key(heading)) for heading in own) else measure
    headings = [f"{measure} {heading}".strip() for heading in own]
    # Actuaries write x for a man's age and y for a woman's.
    has_y = any(re.fullmatch("[qml]y", key(heading)) for heading in headings)
    for column in given or table.used():
        heading = headings[column]
        spelt, kind = " ".join(words(heading)), kind_named(heading)
        if not given and (
            column in (*ages, *table.roles)
            or not table.is_numeric(column)
            or _BOUND.search(spelt)
            or (re.search(r"L\(?x", heading) and re.search(r"\bl\(?x", " ".join(headings)))
            or (kind is None and _OTHER.search(spelt))
        ):
            continue
        context = [*(row[column] for row in groups), titles]
        by_letter = {"x": "male", "y": "female"}.get(key(heading)[1:]) if has_y else None
        sex = _sex_in_heading(heading.removeprefix(measure)) or by_letter
        sex = sex or _first(map(sex_named, [measure, *context, sheet]))
        role = given.get(column, "")
        sex, basis = sex_named(role) or sex, "heading"
        if role in KINDS:
            kind, basis = role, "user"
        elif kind is None:
            kind, basis = _kind_in_titles(table, context)
        age = max((i for i in ages if i < column), default=ages[0])
        per = _per(table, [heading, *context])
        yield Mortality(table, age, column, heading or table.label(column), sex, kind, per, basis)


def _heading(table: Sheet, column: int) -> str:
    """A column's heading; or, if that is only a unit, the cell above it that has a symbol."""
    above = [str(row[column]) for row in reversed(table.above[-2:]) if column < len(row)]
    symbol = re.compile(r"(?<![A-Za-z])n?[qmMlLdpTe]\(?[xy]\b")
    heading = next(filter(symbol.search, [table.header[column], *above]), table.header[column])
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading)  # "qxMale"


def _first(found: Iterable[str | None]) -> str | None:
    return next(filter(None, found), None)


def _sex_in_heading(heading: str) -> str | None:
    suffix = re.fullmatch(r"\w{2,}[_. ]([fm])|([fm])[_. ]\w{2,}", heading.lower())  # as in qx_f
    return sex_named(suffix[1] or suffix[2]) if suffix else sex_named(heading)


def _kind_in_titles(table: Sheet, titles: list[str]) -> tuple[str | None, str]:
    if kind := _first(map(kind_named, titles)):
        return kind, "title"
    counts = re.search(r"\b(deaths|exposure|population size)\b", " ".join(titles), re.IGNORECASE)
    # The Human Mortality Database gives mortality in this layout only as rates.
    is_hmd = sorted(key(name) for name in table.header if key(name) in _HMD_RATES)
    return "rate" if is_hmd == sorted(_HMD_RATES) and not counts else None, "layout"


def _per(table: Sheet, context: list[str]) -> float:
    """The denominator of "deaths per 100,000" or "1000 qx", from the heading or else above it."""
    heading, *titles = (label.replace("_", " ") for label in context)
    if "%" in heading:
        return 100.0
    if match := _SCALE.search(heading):
        return _number(match[0])
    if any(kind_named(name) == "survivors" for name in table.header):
        return 1.0  # a title's "per 100,000" is the number born
    return next((_number(match[1]) for match in map(_PER.search, titles) if match), 1.0)


def _number(scale: str) -> float:
    return float(re.sub(r"\D", "", scale.lower().replace("k", "000")) or 1000)


def check_kind(kind: str | None) -> str | None:
    """The kind that the user named, in our spelling."""
    if kind is None:
        return None
    if (found := kind_named(str(kind))) is None:
        raise DataError(f"kind must be one of {', '.join(map(repr, KINDS))}; not {kind!r}.")
    return found
