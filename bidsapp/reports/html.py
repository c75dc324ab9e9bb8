"""Rendering the templates. A report is one file: its styles and pictures are inside it."""

import base64
import io
import math
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from bidsapp.resources import REPORT_TEMPLATES, VERSION


def render(template: str, **content: Any) -> str:
    return Markup(_environment().get_template(template).render(**content))


def embed(figure: Figure) -> str:
    """A figure as the `src` of an image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, facecolor=figure.get_facecolor())
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")


def show(value: Any, pattern: str = "{}") -> str:
    """A value as text, or n/a if it is missing."""
    missing = value is None or (isinstance(value, float) and math.isnan(value))
    return "n/a" if missing else pattern.format(value)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(REPORT_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["show"] = show
    environment.globals["version"] = VERSION
    return environment
