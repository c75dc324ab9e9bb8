"""Build atlases/JHU from two packages. docs/atlas.md says how to fetch them.

python -m atlases.build FOLDER_WITH_THE_UNPACKED_PACKAGES
"""

import argparse
from pathlib import Path

import nibabel as nib
import numpy as np

from atlases.courses import path_table
from atlases.regions import read_labels, region_table
from atlases.template import brain_box, fit_template
from atlases.tracts import tract_table
from bidsapp.images import Image
from bidsapp.io.atlases import folder as atlases
from bidsapp.io.atlases.tract_rules import TRACTS
from bidsapp.io.files import checksum
from bidsapp.io.formats.nifti import read_image, write_image
from bidsapp.io.formats.tsv import write_tsv

SOURCES = {
    "JHU-WhiteMatter-labels-1mm.nii.gz": (
        "eb5d1fc2905568f50073fbca05bc0bc0167397f6b6f43aaf9da3e0a17ca9a340"
    ),
    "ch2bet.nii.gz": "592a2d20abdf36eefcb540ca8958428040edffc1bc1a18ba1dcfbabac77c5dd1",
    "MNI_FA_template.nii.gz": "3a047037655723292724335508967f671d5ba9a92acfa17af51274147f2924bd",
}
# One byte a voxel keeps the template small; these steps of FA are far below its noise.
FA_STEP = 1 / 255


def build(sources: Path, folder: Path) -> None:
    label_file, colin_file, fa_file = (_find(sources, name) for name in SOURCES)
    labels = read_labels(label_file)
    template = fit_template(read_image(fa_file), labels, read_image(colin_file))
    box = brain_box(template)
    write_image(folder / atlases.LABELS, labels.cropped(box))
    _write_template(folder / atlases.TEMPLATE, template.cropped(box))
    write_tsv(folder / atlases.REGIONS, region_table().drop(columns="typical_fa"))
    write_tsv(folder / atlases.PATHS, path_table(labels))
    write_tsv(folder / TRACTS, tract_table())


def _find(folder: Path, name: str) -> Path:
    for path in folder.rglob(name):
        if checksum(path) == SOURCES[name]:
            return path
    raise SystemExit(f"{folder} holds no {name} with the SHA-256 {SOURCES[name]}.")


def _write_template(path: Path, template: Image) -> None:
    nifti = nib.Nifti1Image(np.rint(template.data / FA_STEP).astype(np.uint8), template.grid.affine)
    nifti.header.set_slope_inter(FA_STEP, 0)
    nifti.header.set_xyzt_units("mm")
    nifti.to_filename(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", type=Path)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "JHU")
    arguments = parser.parse_args()
    build(arguments.sources, arguments.output)
