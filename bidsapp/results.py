"""Results as they pass from the workflows to files and reports."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bidsapp.arrays import Floats
from bidsapp.diffusion.movement import Movement
from bidsapp.images import Image
from bidsapp.registration.transforms import Warp

POSITION = ["x", "y", "z"]
TEMPLATE_POSITION = ["template_x", "template_y", "template_z"]


def by_path(table: pd.DataFrame, columns: list[str]) -> dict[str, Floats]:
    """Some columns of a table of points, as a (points, columns) array for each path."""
    values = table[columns].to_numpy(float)
    return {name: values[rows] for name, rows in table.groupby("path", sort=False).indices.items()}


def movement_table(movement: Movement) -> pd.DataFrame:
    """A row for each volume: the head's shift and rotation, and the eddy currents' shear."""
    columns = [f"{kind}_{axis}" for kind in ("trans", "rot", "eddy") for axis in "xyz"]
    table = pd.DataFrame(np.hstack([movement.poses, movement.eddy]), columns=columns)
    return table.rename_axis("volume").reset_index()


@dataclass(frozen=True, eq=False)
class ScanResult:
    """What the participant level stored for a scan that it finished."""

    name: str
    qc: dict[str, Any]
    mask: Image
    fa: Image
    tensor: Image
    template_to_scan: Warp
    paths: pd.DataFrame
    profiles: pd.DataFrame
    motion: pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class Measurements:
    """Each metric as a (scans, sites) matrix, NaN where missing.

    `sites` has a row for each column of the matrices, named by `path` and `point`.
    """

    sites: pd.DataFrame
    values: dict[str, Floats]

    def long(self, scans: pd.DataFrame) -> pd.DataFrame:
        """A row for each scan and site, led by the columns that identify the `scans`."""
        table = scans.merge(self.sites[["path", "point"]], how="cross")
        return table.assign(**{name: matrix.ravel() for name, matrix in self.values.items()})


@dataclass(frozen=True, eq=False)
class Outcome:
    """An analysis's table, if there is one, and a sentence on what it used or why there is none."""

    table: pd.DataFrame | None
    note: str


@dataclass(frozen=True, eq=False)
class Statistics:
    heritability: Outcome
    reliability: Outcome
