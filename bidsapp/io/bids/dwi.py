"""Reading a diffusion-weighted (DWI) scan, and refusing one that cannot give a tensor."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bidsapp.arrays import Booleans, Floats
from bidsapp.diffusion.repair import fill_undefined, scales_b_values
from bidsapp.diffusion.scan import B0_THRESHOLD, Gradients, Scan
from bidsapp.diffusion.tensor import determines_tensor
from bidsapp.errors import BadDataError
from bidsapp.images import Grid, Image
from bidsapp.io.bids.scan_source import ScanSource
from bidsapp.io.formats.gradients import EXPORT_AGAIN, GradientTable, read_gradient_table
from bidsapp.io.formats.nifti import read_header, read_image, stored_grid


def read_source(source: ScanSource) -> Scan:
    """Read a scan without its trace images and empty volumes. Undefined samples are filled in."""
    image = source.image
    files = source.gradient_files
    nifti = read_header(image)
    if nifti.ndim != 4:
        raise BadDataError(
            f"{image} has {nifti.ndim} dimensions, but a diffusion series has 4.\n"
            "Convert the whole series into one file."
        )
    table = read_table_of(source)
    gradients, notes = table.gradients, []
    if len(gradients.bvals) != nifti.shape[3]:
        raise BadDataError(
            f"{files[0]} lists {len(gradients.bvals)} volumes, but {image.name} has "
            f"{nifti.shape[3]}.\n{EXPORT_AGAIN}"
        )
    # A trace image, which some scanners append, has a b-value but no direction.
    kept = gradients.is_b0 | gradients.directions.any(axis=1)
    _check_gradients(gradients, kept, files)

    loaded = read_image(image, volumes=kept)
    fill_undefined(loaded.data)
    scan = Scan(loaded.data, loaded.grid, gradients.select(kept))
    if not (filled := scan.signal.max(axis=(0, 1, 2)) > 0).all():
        notes.append(f"{(~filled).sum()} volumes are empty, and were left out.")
        scan = Scan(scan.signal[..., filled], scan.grid, scan.gradients.select(filled))
        if not determines_tensor(scan.gradients, filled[filled]):
            raise BadDataError(
                f"{image} has {(~filled).sum()} empty volumes, and the others give no tensor.\n"
                "Convert the series again."
            )
    if scales_b_values(scan, scales := table.lengths[kept][filled] ** 2):
        notes.append("The gradients' lengths encode several shells; b was scaled by their square.")
        scan = replace(scan, gradients=replace(scan.gradients, bvals=scan.gradients.bvals * scales))
    return replace(scan, notes=tuple(notes))


def read_table_of(source: ScanSource) -> GradientTable:
    """The scan's gradient table in world axes, read without loading the image's voxels."""
    affine = stored_grid(source.image).affine
    return read_gradient_table(source.gradient_files, affine, qsiprep=source.from_qsiprep)


def is_b0_only(source: ScanSource) -> bool:
    """Whether this is a scan for distortion correction, with no diffusion weighting at all."""
    unweighted = read_table_of(source).gradients
    volumes = int(np.prod(read_header(source.image).shape[3:]))
    # b-values in other units than s/mm^2 are small too, but come with a long series.
    is_short = volumes <= 6 or unweighted.bvals.max() in (0, unweighted.bvals.min())
    return bool(unweighted.is_b0.all() and len(unweighted.bvals) == volumes and is_short)


def read_mask(path: Path, scan: Scan) -> Booleans:
    """A given brain mask (x, y, z) on the scan's grid, without the voxels that are empty at b0."""
    mask = read_volume(path).lookup(scan.grid.centers()) > 0.5
    mask &= scan.mean_of(scan.gradients.is_b0) > 0
    if not mask.any():
        raise BadDataError(f"{path} covers nothing of its scan.\nMake it again, or remove it.")
    return mask


def read_scalar(path: Path, mask: Booleans, grid: Grid) -> Image:
    """Another tool's scalar map, on its own grid, which must lie in the scan's world space.

    It is refused if it has values in under a tenth of the brain `mask` (x, y, z) on `grid`.
    """
    scalar = read_volume(path)
    share = (np.nan_to_num(scalar.lookup(grid.to_world(np.argwhere(mask)))) != 0).mean()
    if share < 0.1:
        raise BadDataError(
            f"{path} has values in only {share:.0%} of the scan's brain.\n"
            "Register it to the diffusion scan; its voxels may keep their size."
        )
    return scalar


def read_volume(path: Path) -> Image:
    """Read an image that must hold a single volume, as (x, y, z)."""
    shape = read_header(path).shape
    if np.prod(shape[3:]) != 1:
        raise BadDataError(f"{path} has the shape {shape}.\nGive an image of one volume.")
    image = read_image(path)
    return Image(image.data.reshape(image.grid.shape), image.grid)


def read_phase_direction(source: ScanSource) -> Floats:
    """The unit world direction (3,) of phase encoding, up to its sign.

    If the sidecar is silent, it is the image axis closest to front-to-back, the usual choice.
    """
    metadata = source.metadata()
    grid = stored_grid(source.image)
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


def _check_gradients(gradients: Gradients, measured: Booleans, files: list[Path]) -> None:
    if not gradients.is_b0.any():
        raise BadDataError(
            f"{files[0]} lists no b0 volume: its lowest b-value is {gradients.bvals.min():g}.\n"
            f"Include a volume with b of at most {B0_THRESHOLD:g} s/mm^2 in the series."
        )
    if gradients.is_b0.all():
        raise BadDataError(
            f"{files[0]} lists no diffusion weighting: its highest b-value is "
            f"{gradients.bvals.max():g}.\nGive b-values in s/mm^2, such as 1000."
        )
    if not determines_tensor(gradients, measured):
        raise BadDataError(
            f"{files[-1]} gives {gradients.count_directions(measured)} different directions, but a "
            "tensor needs at least 6, spread over the sphere.\n"
            "Leave this series out with --bids-filter-file, or export its gradients again."
        )
