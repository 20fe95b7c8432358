"""The report as one HTML page."""

import base64
import io
import os
import warnings
from importlib import resources
from numbers import Real
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from hexjax.atomic import replacing
from hexjax.engines.base import Engine
from hexjax.model.model import Model
from hexjax.report.contents import sections
from hexjax.report.document import Picture, Table
from hexjax.report.plot.style import SIZE
from hexjax.report.study import prepare
from hexjax.report.wording import DEFAULT_TITLE, decimals, figure
from hexjax.runs.result import Result

# Text is left to the browser, whose fonts cover every script; the salt makes the bytes repeat.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "hexjax"}


def write_report(
    path: str | os.PathLike[str],
    model: Model | Result | None = None,
    *,
    base: Result | None = None,
    psa: Result | None = None,
    engine: Engine | None = None,
    wtp: float | None = None,
    currency: str = "",
    title: str | None = None,
    command: str | None = None,
) -> Path:
    """Write one HTML page for a reviewer, with no scripts and nothing to fetch.

    Args:
        path: The file to write.
        model: Adds the structure, parameters, traces, a one-way analysis and a check by a
            second engine. A result may stand here instead.
        base: The result of `hx.run`. By default the model is run.
        psa: The result of `hx.psa` or `hx.read_psa`.
        engine: For the runs that the report makes. By default, that of `base` or `psa`.
        wtp: The threshold. By default 20,000, and the page says that it was assumed.
        currency: A sign or code for the labels, such as "£" or "EUR".
        title: The page's heading.
        command: A command line that makes this report again, to be quoted in it.
    """
    study = prepare(model, base, psa, engine, wtp, currency, command)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(kind=lambda block: type(block).__name__, image=_image, cells=_cells)
    template = resources.files("hexjax.report").joinpath("page.html").read_text("utf-8")
    page = environment.from_string(template).render(
        title=title or DEFAULT_TITLE, sections=sections(study)
    )
    with replacing(path) as stream:
        stream.write(page.encode())
    return Path(path)


def _image(picture: Picture) -> str:
    """The picture as a data address. As an image, nothing in an SVG can run."""
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing = Figure((SIZE[0], picture.height), layout="constrained")
        picture.draw(ax=drawing.subplots())
        drawing.savefig(svg := io.BytesIO(), format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def _cells(table: Table) -> list[tuple[str, bool, list[str]]]:
    """Each column's heading, whether it holds numbers, and its cells as text."""
    columns = []
    for heading, column in table.frame.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        places = decimals(column.to_numpy(float)) if numeric and not table.mixed else None
        columns.append((str(heading), numeric, [_text(value, places) for value in column]))
    return columns


def _text(value: Any, places: int | None) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, Real):
        return str(value)
    plain = places is not None and places <= 8
    text = f"{value:z,.{places}f}" if plain else figure(float(value))
    return text.replace("-", "\u2212")
