"""NIfTI images.

Every image is turned, on reading, to the voxel order closest to RAS. How a file happens to
be stored then cannot change a result. Outputs are turned back, to overlay their source voxel
for voxel.
"""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation, ornt_transform
from nibabel.spatialimages import HeaderDataError

from bidsapp.errors import BadDataError
from bidsapp.images import Grid, Image
from bidsapp.io.files import require, writing


def read_header(path: Path) -> nib.Nifti1Image:
    """Open an image without reading its voxels."""
    require(path)
    with _reading(path):
        nifti = nib.load(path)
    if not isinstance(nifti, nib.Nifti1Image) or nifti.ndim < 3:
        raise BadDataError(f"{path} is not a NIfTI volume.\nConvert it again, with dcm2niix.")
    is_placed = nifti.header["sform_code"] or nifti.header["qform_code"]
    if not (is_placed and np.isfinite(nifti.affine).all() and np.linalg.det(nifti.affine)):
        raise BadDataError(
            f"{path} has no usable sform or qform, so left and right are unknown.\n"
            "Convert it again from the original images, with dcm2niix."
        )
    return nifti


def stored_grid(path: Path) -> Grid:
    """The image's grid in the order in which its voxels are stored."""
    nifti = read_header(path)
    return Grid(nifti.shape[:3], nifti.affine)


def read_image(path: Path) -> Image:
    """Read an image as float32, in the voxel order closest to RAS."""
    nifti = read_header(path)
    with _reading(path):
        data = np.asarray(nifti.dataobj, dtype=np.float32)
    orientation = io_orientation(nifti.affine)
    data = np.ascontiguousarray(apply_orientation(data, orientation))
    affine = nifti.affine @ inv_ornt_aff(orientation, nifti.shape[:3])
    return Image(data, Grid(data.shape[:3], affine))


def write_image(
    path: Path, image: Image, *, like: Grid | None = None, intent: str = "none"
) -> None:
    """Write an image, in the voxel order of `like` if that is given."""
    data, affine = image.data, image.grid.affine
    if like is not None:
        turn = ornt_transform(io_orientation(affine), io_orientation(like.affine))
        data, affine = apply_orientation(data, turn), like.affine
    nifti = nib.Nifti1Image(data.astype(np.uint8) if data.dtype == bool else data, affine)
    nifti.set_sform(affine, "scanner")
    nifti.set_qform(affine, "scanner")
    nifti.header.set_xyzt_units("mm", "sec")
    nifti.header.set_intent(intent)
    with writing(path) as partial:
        nifti.to_filename(partial)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ValueError, zlib.error, ImageFileError, HeaderDataError) as error:
        raise BadDataError(
            f"{path} cannot be read as a NIfTI image ({error}).\n"
            "It may be damaged or cut short: copy or convert it again."
        ) from error
