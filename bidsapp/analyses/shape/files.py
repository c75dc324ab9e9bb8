"""Users' own images of tracts: a probabilistic atlas, or a folder of masks."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.errors import BadDataError, MissingInputError
from bidsapp.images import Grid, Image
from bidsapp.io.bids.dwi import read_volume
from bidsapp.io.derivatives.sidecars import sidecar
from bidsapp.io.formats.nifti import read_header, read_image, write_image
from bidsapp.io.formats.tsv import write_tsv
from bidsapp.io.tables.reader import read_table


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
        table.require_unique(spelled := table["name"].map(_as_name))
        if len(names := list(spelled)) != shape[3]:
            raise BadDataError(
                f"{listed} names {len(names)} tracts, but {path.name} has {shape[3]} volumes.\n"
                "Give one line for each volume, in order."
            )
    return names, image


def write_tract_atlas(path: Path, names: list[str], probabilities: Image) -> list[Path]:
    write_image(path, probabilities)
    write_tsv(names_file(path), pd.DataFrame({"name": names}))
    return [path, names_file(path)]


def names_file(image: Path) -> Path:
    return sidecar(image).with_suffix(".tsv")


def mask_files(folder: Path) -> dict[str, Path]:
    """Each image in the folder, by the name of its tract."""
    files = sorted(path for path in folder.glob("[!.]*") if path.name.endswith((".nii", ".nii.gz")))
    if not files:
        raise MissingInputError(
            f"{folder} holds no .nii or .nii.gz file.\nGive one mask for each tract."
        )
    return {_as_name(path.name.partition(".nii")[0]).removesuffix("_mask"): path for path in files}


def read_tract_mask(path: Path, grid: Grid) -> Image:
    mask = read_volume(path)
    return Image(Image(mask.data > 0, mask.grid).resampled(grid).data > 0.5, grid)


def _as_name(text: str) -> str:
    """Names become parts of file names."""
    return re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_") or "tract"
