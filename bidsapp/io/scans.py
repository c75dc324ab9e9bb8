"""Reading a diffusion scan, and refusing one that cannot give a tensor."""

from pathlib import Path

import numpy as np

from bidsapp.diffusion.scan import B0_THRESHOLD, Gradients, Scan
from bidsapp.diffusion.tensor import determines_tensor
from bidsapp.errors import BadDataError
from bidsapp.io.gradients import EXPORT_AGAIN, read_gradients
from bidsapp.io.nifti import read_header, read_image


def read_scan(image: Path, bval: Path, bvec: Path) -> Scan:
    """Read a scan. Undefined voxels become zero, and trace images are left out."""
    nifti = read_header(image)
    if nifti.ndim != 4:
        raise BadDataError(
            f"{image} has {nifti.ndim} dimensions, but a diffusion series has 4.\n"
            "Convert the whole series into one file."
        )
    gradients = read_gradients(bval, bvec, nifti.affine)
    if len(gradients.bvals) != nifti.shape[3]:
        raise BadDataError(
            f"{bval} lists {len(gradients.bvals)} volumes, but {image.name} has "
            f"{nifti.shape[3]}.\n{EXPORT_AGAIN}"
        )
    # A trace image, which some scanners append, has a b-value but no direction.
    measured = gradients.is_b0 | gradients.directions.any(axis=1)
    _check_gradients(gradients, measured, bval, bvec)

    loaded = read_image(image)
    signal = loaded.data if measured.all() else loaded.data[..., measured]
    np.nan_to_num(signal, copy=False, posinf=0, neginf=0)
    kept = Gradients(gradients.bvals[measured], gradients.directions[measured])
    return Scan(signal, loaded.grid, kept)


def _check_gradients(gradients: Gradients, measured: np.ndarray, bval: Path, bvec: Path) -> None:
    if not gradients.is_b0.any():
        raise BadDataError(
            f"{bval} lists no b0 volume: its lowest b-value is {gradients.bvals.min():g}.\n"
            f"Include a volume with b of at most {B0_THRESHOLD:g} s/mm^2 in the series."
        )
    if not determines_tensor(gradients, measured):
        raise BadDataError(
            f"{bvec} gives {gradients.count_directions(measured)} different directions, but a "
            "tensor needs at least 6, spread over the sphere.\n"
            "Leave this series out with --bids-filter-file, or export its gradients again."
        )
