"""A user's table of first landmarks."""

from pathlib import Path

import numpy as np

from bidsapp.arrays import Floats
from bidsapp.atlas import Atlas
from bidsapp.errors import BadDataError
from bidsapp.io.tables.reader import read_table
from bidsapp.results import POSITION


def read_landmarks(path: Path, atlas: Atlas) -> tuple[list[str], Floats]:
    """Their names, and their positions in the template."""
    table = read_table(path, ["name", *POSITION])
    table.require_values("name", *POSITION)
    table.require_unique(table["name"])
    positions = np.column_stack([table.numbers(axis) for axis in POSITION])
    outside = ~(atlas.template.sample(positions) > 0)
    if outside.any() or not len(positions):
        found = (
            f"line {table.cells.index[outside][0]} outside the brain"
            if outside.any()
            else "no landmark"
        )
        raise BadDataError(
            f"{path} has {found}.\nGive x, y and z in the template's RAS+ mm, not in voxels."
        )
    return list(table["name"]), positions
