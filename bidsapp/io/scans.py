"""Reading a diffusion scan, and refusing one that cannot give a tensor."""

from pathlib import Path

import numpy as np

from bidsapp.arrays import Booleans, Floats
from bidsapp.diffusion.scan import B0_THRESHOLD, Gradients, Scan
from bidsapp.diffusion.tensor import determines_tensor
from bidsapp.errors import BadDataError
from bidsapp.io.bids import ScanSource
from bidsapp.io.gradients import EXPORT_AGAIN, read_gradients
from bidsapp.io.nifti import read_header, read_image, stored_grid


def read_source(source: ScanSource) -> Scan:
    bval, bvec = source.companion(".bval"), source.companion(".bvec")
    return read_scan(source.image, bval, bvec, qsiprep=source.from_qsiprep)


def read_phase_direction(source: ScanSource) -> Floats:
    """The world direction of phase encoding, up to its sign.

    If the sidecar is silent, it is the image axis closest to front-to-back, the usual choice.
    """
    metadata, grid = source.metadata(), stored_grid(source.image)
    axes = grid.affine[:3, :3] / grid.voxel_size
    stated = metadata.get("PhaseEncodingDirection") or metadata.get("PhaseEncodingAxis")
    if stated is None:
        return axes[:, np.abs(axes[1]).argmax()]
    if str(stated).strip("-") not in ("i", "j", "k"):
        raise BadDataError(
            f"The sidecar of {source.image} gives '{stated}' as the phase-encoding direction.\n"
            "Write i, j or k, with a - after it if it is reversed."
        )
    return axes[:, "ijk".index(stated.strip("-"))]


def read_scan(image: Path, bval: Path, bvec: Path, *, qsiprep: bool = False) -> Scan:
    """Read a scan. Undefined voxels become zero, and trace images are left out."""
    nifti = read_header(image)
    if nifti.ndim != 4:
        raise BadDataError(
            f"{image} has {nifti.ndim} dimensions, but a diffusion series has 4.\n"
            "Convert the whole series into one file."
        )
    gradients = read_gradients(bval, bvec, nifti.affine, qsiprep=qsiprep)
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


def _check_gradients(gradients: Gradients, measured: Booleans, bval: Path, bvec: Path) -> None:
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
