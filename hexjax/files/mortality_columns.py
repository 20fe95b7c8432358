"""What each column of a published life table holds: which sex, and rates or probabilities."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from hexjax.errors import DataError
from hexjax.files.table import Table, as_text, key, words

_SEXES = {
    "female": {"female", "females", "woman", "women", "womens", "girls", "f", "w"},
    "male": {"male", "males", "man", "men", "mens", "boys", "m"},
    "total": {"total", "both", "all", "persons", "people", "combined", "unisex", "t", "btsx"},
}
_KINDS = {  # the first that fits a heading is taken
    "annual probability": r"\b(annual|yearly|one year|1 year)\b.*\bprob",
    "probability": r"\b(n ?)?q ?x\b|^q$|\bprob|\brisk\b",
    "rate": r"\b(n ?)?m ?x\b|\brates?\b|\bhazards?\b|^mu$",
    "survivors": r"\bl ?x\b|\bsurvivors\b",
}
KINDS = ("rate", "probability", "annual probability", "survivors")
"""In order of preference, where a table has several."""

_AGE = re.compile(
    r"(exact|start)?ages?(x|(in)?years?|group|band|start|atstart.*|from|interval|class)?|x"
)
_BOUND = re.compile(r"\b(lower|upper|ci|se)\b")
_OTHER = re.compile(
    r"\b(n ?)?[adeptl] ?x\b|expect|\bpopulation\b|exposure|\bsurviv|\b(end|to)\b"
    r"|\bperson years\b|^(number of )?deaths\b(?! per)|^(n|width|year|period)$"
)
_PER = re.compile(r"\bper (1(?:[ ,.]?0)+|thousand)\b(?![ ,.]?0| (live )?(births|born))", re.I)
_SCALE = re.compile(r"(?<![\d.,])1(?:[ ,.]?0){2,}(?![\d.,]\d)(?: ?k\b)?|\b10k\b|\bthousand|‰", re.I)
_SHORT_UNIT = re.compile(r"\b(month|week|day)(s|ly)?\b|\bdaily\b")
_HMD_RATES = ["year", "age", "female", "male", "total"]


@dataclass(frozen=True)
class Mortality:
    """One column of mortality, with its column of ages."""

    table: Table
    age: int
    column: int
    sex: str | None
    kind: str | None
    per: float
    stated: bool = False  # whether the user gave the kind


def sex_named(label: object) -> str | None:
    """Which of "female", "male" and "total" the label names, if exactly one."""
    found = set(words(str(label)))
    if len(found) > 1:  # in a longer text these are ordinary words
        found -= {"f", "w", "m", "t", "all"} if not found <= {"all", "sexes"} else set()
    sexes = [sex for sex, spellings in _SEXES.items() if found & spellings]
    if "female" in sexes and "male" in sexes:
        return None
    return sexes[0] if sexes else None


def age_columns(table: Table) -> list[int]:
    """The columns of ages: more than one where tables stand side by side."""
    return [i for i, heading in enumerate(table.header) if _AGE.fullmatch(key(heading))]


def mortality_columns(table: Table, sheet: str) -> Iterator[Mortality]:
    """Every column that may hold mortality, and as much as the file says about it."""
    ages, groups = age_columns(table), table.groups()
    titles = " ".join(str(cell) for row in table.above for cell in row)  # commas split a title
    for column in table.used():
        heading = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", table.header[column])  # "qxMale"
        if (
            column in ages
            or not table.is_numeric(column)
            or _BOUND.search(" ".join(words(heading)))
        ):
            continue
        context = [heading, *(row[column] for row in groups), titles]
        kind = _kind_named(heading)
        if "Lx" in heading and "lx" in table.header:  # person-years, not survivors
            continue
        if kind is None and _OTHER.search(" ".join(words(heading))):
            continue
        if key(heading) in ("sex", "gender"):
            continue
        sex = _sex_in_heading(heading) or _first(map(sex_named, [*context[1:], sheet]))
        age = max((i for i in ages if i < column), default=ages[0])
        kind = kind or _kind_in_titles(table, context[1:])
        yield Mortality(table, age, column, sex, kind, _per(table, context))


def with_age_heading(table: Table) -> Table:
    """The table with "Age" brought down, where its cell spans both rows of a header."""
    if age_columns(table) or not table.above:
        return table
    upper = dict(enumerate(map(as_text, table.above[-1])))
    header = [
        upper[i] if not heading and _AGE.fullmatch(key(upper.get(i, ""))) else heading
        for i, heading in enumerate(table.header)
    ]
    return replace(table, header=header)


def check_in_years(table: Table, column: int) -> None:
    """Refuse ages or mortality by month, week or day."""
    if _SHORT_UNIT.search(" ".join(words(table.header[column]))):
        raise DataError(f"{table.name}: convert {table.header[column]!r} to years, and rename it.")


def _first(found: Iterable[str | None]) -> str | None:
    return next(filter(None, found), None)


def _sex_in_heading(heading: str) -> str | None:
    suffix = re.fullmatch(r"\w{2,}[_. ]([fm])|([fm])[_. ]\w{2,}", heading.lower())  # as in qx_f
    return sex_named(suffix[1] or suffix[2]) if suffix else sex_named(heading)


def _kind_named(label: str) -> str | None:
    spelt = " ".join(words(label))
    if "surviv" in spelt and not re.search(_KINDS["survivors"], spelt):
        return None  # a probability of surviving is not one of dying
    return _first(kind for kind, pattern in _KINDS.items() if re.search(pattern, spelt))


def _kind_in_titles(table: Table, titles: list[str]) -> str | None:
    if kind := _first(map(_kind_named, titles)):
        return kind
    if re.search(r"\b(deaths|exposure|population size)\b", " ".join(titles), re.IGNORECASE):
        return None
    # The Human Mortality Database gives mortality in this layout only as rates.
    is_hmd = sorted(key(name) for name in table.header if key(name) in _HMD_RATES)
    return "rate" if is_hmd == sorted(_HMD_RATES) else None


def _per(table: Table, context: list[str]) -> float:
    """The denominator of "deaths per 100,000" or "1000 qx", from the heading or else above it."""
    heading, *titles = (label.replace("_", " ") for label in context)
    if "%" in heading:
        return 100.0
    if match := _SCALE.search(heading):
        return _number(match[0])
    if any(_kind_named(name) == "survivors" for name in table.header):
        return 1.0  # a title's "per 100,000" is the number born
    return next((_number(match[1]) for match in map(_PER.search, titles) if match), 1.0)


def _number(scale: str) -> float:
    return float(re.sub(r"\D", "", scale.lower().replace("k", "000")) or 1000)


def check_kind(kind: str | None) -> str | None:
    """The kind that the user named, in our spelling."""
    if kind is None:
        return None
    if (found := _kind_named(str(kind))) is None:
        raise DataError(f"kind must be one of {', '.join(map(repr, KINDS))}; not {kind!r}.")
    return found
