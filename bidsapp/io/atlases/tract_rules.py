"""An atlas folder's table of named tracts. docs/tracts.md describes its rules."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.atlas import Atlas
from bidsapp.bundles.named import Place, Tract
from bidsapp.errors import BadDataError, MissingInputError
from bidsapp.io.tables.reader import read_table

TRACTS = "tracts.tsv"
COLUMNS = ["name", "pass", "avoid", "part_of", "sheet", "description"]
BOUND = re.compile(r"(?<!\S)([xyz])\s*([<>])\s*(-?\d+(?:\.\d+)?)(?![^\s;|])")


def read_tracts(folder: Path, atlas: Atlas) -> tuple[Tract, ...]:
    """Read each named tract's inclusion and exclusion rules, in terms of the atlas's regions."""
    path = folder / TRACTS
    if not path.exists():
        raise MissingInputError(
            f"The atlas has no {path}, which names whole tracts.\n"
            "Copy the packaged atlas's, and adapt it to this atlas's regions."
        )
    table = read_table(path, ["name", "pass"])
    table.require_values("name", "pass")
    table.require_unique(table["name"])
    regions = {region.name: region.index for region in atlas.regions}
    tracts = []
    for line, row in table.records(COLUMNS).items():
        where = f"{path}, line {line}"
        if not re.fullmatch(r"\w+", row["name"], re.ASCII):
            raise BadDataError(f"{where}: the name is '{row['name']}'.\nUse letters, digits and _.")
        tracts.append(
            Tract(
                row["name"],
                row["description"] or row["name"],
                tuple(_places(text, regions, where) for text in row["pass"].split(";")),
                _places(row["avoid"].replace(";", "|"), regions, where) if row["avoid"] else (),
                row["part_of"],
                (row["sheet"] or "").lower() in ("yes", "true", "1"),
            )
        )
    return tuple(tracts)


def with_moved_bounds(folder: Path, move: Callable[[int, float], float]) -> pd.DataFrame:
    """The rules for another space; `move` maps an axis and a bound in mm to the new one."""

    def moved(bound: re.Match[str]) -> str:
        return f"{bound[1]}{bound[2]}{move('xyz'.index(bound[1]), float(bound[3])):.1f}"

    table = read_table(folder / TRACTS, ["name", "pass"])
    rules = {str(table.find(name)): table[name] for name in ("pass", "avoid") if name in table}
    spaced = {
        name: cells.str.replace(r"\s*([;|])\s*", r" \1 ", regex=True)
        for name, cells in rules.items()
    }
    return table.cells.assign(
        **{k: v.str.replace(BOUND, moved, regex=True) for k, v in spaced.items()}
    )


def _places(text: str, regions: dict[str, int], where: str) -> tuple[Place, ...]:
    places = []
    for part in map(str.strip, text.split("|")):
        low, high = np.full(3, -np.inf), np.full(3, np.inf)
        for axis, sign, number in BOUND.findall(part):
            (high if sign == "<" else low)["xyz".index(axis)] = float(number)
        region = BOUND.sub("", part).strip()
        if not part or (region and region not in regions):
            raise BadDataError(
                f"{where}: '{part}' is no place.\nGive at most one name from regions.tsv, and any "
                "bounds in mm, as in 'CGC_L y<-25'."
            )
        places.append(Place(regions.get(region), tuple(low), tuple(high)))
    return tuple(places)


def as_name(text: str) -> str:
    """A user's name for a tract, fit to be part of a file's name."""
    return re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_") or "tract"
