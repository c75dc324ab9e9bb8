"""Tables: one reader for those that people type, and the writer of every TSV output."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.errors import BadDataError
from bidsapp.io.files import read_text, write_text

MISSING = {"", "n/a", "na", "nan", "none", "null", "#n/a", "."}
SEPARATORS = "\t,;"


def read_table(path: Path, required: Sequence[str] = ()) -> pd.DataFrame:
    """Read a table as text, indexed by line number.

    Cells are trimmed, column names are in lower case, missing cells are NaN and blank rows
    are gone. Nothing is turned into a number here, so an id keeps its leading zeros.
    """
    text = read_text(path)
    first_line = next((line for line in text.splitlines() if line.strip()), "")
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=max(SEPARATORS, key=first_line.count)
    )
    rows = {}
    try:
        for cells in reader:
            if any(row := [cell.strip() for cell in cells]):
                rows[reader.line_num] = row
    except csv.Error as error:
        raise BadDataError(
            f"{path} cannot be read at line {reader.line_num} ({error}).\n"
            "Save it again as tab-separated text."
        ) from error
    header = _header(path, rows.pop(min(rows)) if rows else [], required)
    for line, row in rows.items():
        if any("\n" in cell and reader.dialect.delimiter in cell for cell in row):
            raise BadDataError(
                f"{path} has a quoted cell that swallows several rows and ends in line {line}.\n"
                "Remove the stray quotation marks."
            )
        if len(row) < len(header) or any(row[len(header) :]):
            raise BadDataError(
                f"{path} has {len(row)} cells in line {line}, but {len(header)} column names.\n"
                "Give that line one cell for each column, with n/a where a value is missing."
            )
    values = [
        [None if cell.lower() in MISSING else cell for cell in row[: len(header)]]
        for row in rows.values()
    ]
    table = pd.DataFrame(values, index=list(rows), columns=header, dtype=object)
    return table.drop(columns="", errors="ignore")


def numbers(table: pd.DataFrame, column: str, path: Path) -> pd.Series:
    """A column of `read_table` as floats; a cell that is no number is an error."""
    values = pd.to_numeric(table[column], errors="coerce").astype(float)
    unreadable = table[column].notna() & ~np.isfinite(values)
    if unreadable.any():
        line = unreadable.idxmax()
        raise BadDataError(
            f"{path} has '{table[column][line]}' for {column} in line {line}, among numbers.\n"
            "Write a plain number with a decimal point, or n/a if the value is missing."
        )
    return values


def require_values(table: pd.DataFrame, columns: Sequence[str], path: Path) -> None:
    """Stop if a cell of these columns is missing."""
    for column in columns:
        if table[column].isna().any():
            raise BadDataError(
                f"{path} has no {column} in line {table[column].isna().idxmax()}.\n"
                "Fill it in, or remove the line."
            )


def require_unique(values: pd.Series, path: Path) -> None:
    if values.duplicated().any():
        line = values.duplicated().idxmax()
        raise BadDataError(
            f"{path} lists the {values.name} '{values[line]}' again in line {line}.\n"
            "Keep one line for each."
        )


def write_tsv(path: Path, table: pd.DataFrame) -> None:
    write_text(
        path,
        table.to_csv(sep="\t", index=False, na_rep="n/a", float_format="%.9g", lineterminator="\n"),
    )


def read_tsv(path: Path, text_columns: Sequence[str]) -> pd.DataFrame:
    """Read a table that `write_tsv` wrote. All but `text_columns` hold numbers."""
    try:
        table = pd.read_csv(
            io.StringIO(read_text(path)),
            sep="\t",
            na_values=["n/a"],
            keep_default_na=False,
            dtype=dict.fromkeys(text_columns, object),
        )
        numeric = {name: pd.to_numeric(table[name]) for name in table.columns.drop(text_columns)}
    except (ValueError, KeyError) as error:
        raise BadDataError(
            f"{path} is not as tractpath wrote it ({error}).\n"
            "Run the participant level for this scan again, with --force."
        ) from error
    return table.assign(**numeric)


def _header(path: Path, cells: list[str], required: Sequence[str]) -> list[str]:
    names = [cell.lower() for cell in cells]
    while names and not names[-1]:
        names.pop()
    if absent := [name for name in required if name not in names]:
        raise BadDataError(
            f"{path} has no column {', '.join(absent)}; its first row holds: "
            f"{', '.join(cells) or 'nothing'}.\nPut the column names in the first row."
        )
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise BadDataError(f"{path} has two columns named {repeated[0]}.\nRename or remove one.")
    return names
