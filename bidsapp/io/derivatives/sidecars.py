"""JSON sidecars: what a file's columns mean, and its provenance."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from bidsapp.io.derivatives.columns import describe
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
    return path.with_name(path.name.partition(".")[0] + ".json")


def write_table(
    path: Path, table: pd.DataFrame, made_by: Provenance, *, measures: Collection[str] = ()
) -> None:
    """`measures` are columns that users named."""
    write_tsv(path, table)
    columns = {name: describe(name, given=name in measures) for name in table.columns}
    write_json(sidecar(path), columns | made_by)


def with_sidecars(paths: list[Path]) -> list[Path]:
    return [*paths, *map(sidecar, paths)]


def remove_with_sidecar(path: Path) -> None:
    remove(path)
    remove(sidecar(path))
