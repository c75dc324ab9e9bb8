"""The tables that tractpath writes, and reads back."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bidsapp.errors import BadDataError
from bidsapp.io.files import require, writing

# A spreadsheet runs text that starts with one of these as a formula, unless a ' comes first.
FORMULA_STARTS = ("=", "+", "-", "@")


def write_tsv(path: Path, table: pd.DataFrame) -> None:
    """Write a BIDS table: n/a for missing, nine digits, and no text that would run as a formula."""
    text = table.select_dtypes(exclude=["number", "bool"])
    guarded = {
        name: column.astype(object).replace(changes)
        for name, column in text.items()
        if (changes := {v: safe for v in column.dropna().unique() if (safe := _as_text(v)) != v})
    }
    with writing(path) as partial:
        table.assign(**guarded).rename(columns=_as_text).to_csv(
            partial, sep="\t", index=False, na_rep="n/a", float_format="%.9g", lineterminator="\n"
        )


def read_tsv(
    path: Path, text_columns: Sequence[str], only: list[str] | None = None
) -> pd.DataFrame:
    """Read what `write_tsv` wrote, or `only` some columns. All but `text_columns` are numbers."""
    require(path)
    try:
        table = pd.read_csv(
            path,
            sep="\t",
            usecols=only,
            na_values=["n/a"],
            keep_default_na=False,
            dtype=dict.fromkeys(text_columns, object),
        )
        numeric = {name: pd.to_numeric(table[name]) for name in table.columns.drop(text_columns)}
    except (ValueError, KeyError, OSError) as error:
        raise BadDataError(
            f"{path} is not as tractpath wrote it ({error}).\n"
            "Run the level that made it again; the participant level with --force."
        ) from error
    for name in text_columns:
        guarded = [v for v in table[name].dropna().unique() if v == _as_text(v[1:]) != v[1:]]
        table[name] = table[name].replace({v: v[1:] for v in guarded}) if guarded else table[name]
    return table.assign(**numeric)


def _as_text(value: object) -> object:
    """Keep text on its line, in its cell, and from being run by a spreadsheet."""
    if not isinstance(value, str):
        return value
    line = " ".join(value.split())
    # Text that only looks guarded is guarded too, or it would lose its own ' on reading.
    return f"'{line}" if line.lstrip("'").startswith(FORMULA_STARTS) else line
