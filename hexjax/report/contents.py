"""The order of a report's sections."""

from collections.abc import Callable, Iterator

from hexjax.errors import DataError, ModelError
from hexjax.report import findings, methods
from hexjax.report.document import Block
from hexjax.report.study import Study, noting

Part = Callable[[Study], Iterator[Block]]

_SECTIONS: dict[str, list[Part]] = {
    "Summary": [findings.summary],
    "Structure": [methods.model_structure],
    "Parameters": [methods.parameters],
    "Base case": [findings.base_case],
    "Breakdown": [findings.breakdown, methods.cohort],
    "One-way sensitivity": [findings.sensitivity],
    "Probabilistic analysis": [findings.uncertainty],
    "Value of information": [findings.information],
    "Numerical checks": [methods.checks, methods.second_opinion],
    "How to reproduce": [methods.reproduction],
}
# Further analyses, any of which a valid model may refuse: a parameter's low end may be invalid.
_OPTIONAL: dict[Part, str] = {
    methods.cohort: "The cohort over time",
    findings.sensitivity: "The one-way analysis",
    findings.information: "The EVPPI",
    methods.second_opinion: "The check by a second engine",
}


def sections(study: Study, *, pictures: bool = True) -> dict[str, list[Block]]:
    """The sections that have anything to say, by title."""
    with noting(study.cautions):
        found = {
            title: [
                block
                for part in parts
                if pictures or part is not methods.cohort
                for block in _blocks(part, study)
            ]
            for title, parts in _SECTIONS.items()
        }
    found["Summary"] += [f"Caution: {caution}" for caution in study.cautions]
    return {title: blocks for title, blocks in found.items() if blocks}


def _blocks(part: Part, study: Study) -> list[Block]:
    try:
        return list(part(study))
    except (ModelError, DataError) as error:
        if part not in _OPTIONAL:
            raise
        return [f"{_OPTIONAL[part]} is left out. {error}"]
