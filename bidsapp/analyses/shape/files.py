"""The files of the `shape` analysis, and the probabilistic atlas that it takes or makes."""

from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.analyses.job import MAIN, Job, Results
from bidsapp.errors import BadDataError
from bidsapp.images import Image
from bidsapp.io.atlases.tract_rules import as_name
from bidsapp.io.derivatives.columns import Column
from bidsapp.io.derivatives.sidecars import sidecar
from bidsapp.io.formats.nifti import read_header, read_image, write_image
from bidsapp.io.formats.tsv import write_tsv
from bidsapp.io.tables.reader import read_table
from bidsapp.results import Measurements

COLUMNS: dict[str, Column] = {
    "tract": "The whole tract.",
    "fibers_by_rules": "The number of fibres that meet the tract's rules.",
    "fibers_assigned": "The number of fibres that the probabilistic atlas assigns to it.",
    "distance_mean": ("The fibres' mean distance from the mean curve, in the template.", "mm"),
    "distance_sd": ("The standard deviation of those distances.", "mm"),
}


def load(job: Job, metrics: list[str]) -> dict[str, Measurements]:
    """The two distances at each point of each tract's mean curve."""
    return {MAIN: job.store.read_profiles(metrics)}


def export(job: Job, results: Results) -> None:
    """Write the results on the mean curves, for viewers."""
    results.write_curve_maps(job.cohort.atlas)


def read_tract_atlas(path: Path) -> tuple[list[str], Image]:
    """The tracts' names, from a table beside the image if there is one, and their probabilities."""
    if len(shape := read_header(path).shape) != 4:
        raise BadDataError(f"{path} has the shape {shape}.\nGive a 4D image, a volume to a tract.")
    image = read_image(path, volumes=np.ones(shape[3], bool))
    probabilities = np.nan_to_num(image.data, copy=False)
    if probabilities.min() < 0 or not 0 < probabilities.max() <= 100:
        raise BadDataError(
            f"{path} holds values from {probabilities.min():g} to {probabilities.max():g}.\n"
            "Give probabilities from 0 to 1, or percentages."
        )
    probabilities /= 100 if probabilities.max() > 1.001 else 1
    names = [f"tract{number + 1:02}" for number in range(shape[3])]
    if (listed := names_file(path)).exists():
        table = read_table(listed, ["name"])
        table.require_values("name")
        table.require_unique(spelled := table["name"].map(as_name))
        if len(names := list(spelled)) != shape[3]:
            raise BadDataError(
                f"{listed} names {len(names)} tracts, but {path.name} has {shape[3]} volumes.\n"
                "Give one line for each volume, in order."
            )
    return names, image


def write_tract_atlas(path: Path, names: list[str], probabilities: Image) -> None:
    """Write an atlas (x, y, z, tracts) as `read_tract_atlas` takes it."""
    write_image(path, probabilities)
    write_tsv(names_file(path), pd.DataFrame({"name": names}))


def names_file(image: Path) -> Path:
    """The table that names the volumes of a probabilistic atlas."""
    return sidecar(image).with_suffix(".tsv")
