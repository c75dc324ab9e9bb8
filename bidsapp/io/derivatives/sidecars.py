"""JSON sidecars: what a file's columns mean, and its provenance."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bidsapp.io.derivatives.columns import COLUMNS, Column, describe
from bidsapp.io.derivatives.layout import FORMAT_VERSION
from bidsapp.io.files import remove, write_json
from bidsapp.io.formats.tsv import write_tsv
from bidsapp.resources import VERSION

Provenance = dict[str, Any]


def provenance(settings: dict[str, Any], inputs: dict[str, str]) -> Provenance:
    """What every sidecar records. `inputs` maps each input to its SHA-256."""
    return {
        "FormatVersion": FORMAT_VERSION,
        "SoftwareVersion": VERSION,
        "Settings": settings,
        "Inputs": inputs,
    }


def sidecar(path: Path) -> Path:
    """The JSON file that describes this one."""
    return path.with_name(path.name.partition(".")[0] + ".json")


def write_table(
    path: Path, table: pd.DataFrame, made_by: Provenance, columns: Mapping[str, Column] = COLUMNS
) -> None:
    """Write a table and its sidecar. `columns` describes those beyond the shared ones."""
    write_tsv(path, table)
    known = {**COLUMNS, **columns}
    write_json(sidecar(path), {name: describe(known[name]) for name in table.columns} | made_by)


def remove_with_sidecar(path: Path) -> None:
    """Delete an outdated output and its sidecar, if they are there."""
    remove(path)
    remove(sidecar(path))
