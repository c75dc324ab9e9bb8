"""bval and bvec files. Gradients are turned to world axes here and nowhere else."""

from pathlib import Path

import numpy as np
from scipy import linalg

from bidsapp.arrays import Floats
from bidsapp.diffusion.scan import B0_THRESHOLD, Gradients
from bidsapp.errors import BadDataError
from bidsapp.io.files import read_text, write_text

EXPORT_AGAIN = "Export the gradient table again from the same series."


def bvec_to_world(affine: Floats, *, qsiprep: bool = False) -> Floats:
    """The orthogonal matrix that takes a BIDS bvec to world axes.

    A bvec follows the image's axes, with its first component negated when the determinant of
    the affine is positive. QSIPrep's bvecs lack that negation.
    """
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    rotation, _ = linalg.polar(axes)
    return rotation * [-1, 1, 1] if np.linalg.det(rotation) > 0 and not qsiprep else rotation


def read_gradients(bval: Path, bvec: Path, affine: Floats, *, qsiprep: bool = False) -> Gradients:
    """Read the gradients of an image whose file has this affine."""
    bvals, bvecs = _read_numbers(bval).ravel(), _read_numbers(bvec)
    if not (np.isfinite(bvals) & (bvals >= 0)).all():
        raise BadDataError(f"{bval} holds a negative or undefined b-value.\n{EXPORT_AGAIN}")
    if bvecs.shape == (3, len(bvals)):
        bvecs = bvecs.T
    elif bvecs.shape != (len(bvals), 3):
        raise BadDataError(
            f"{bvec} has {len(bvecs)} rows of {bvecs.shape[1]} numbers, but {bval.name} "
            f"lists {len(bvals)} volumes, which need 3 rows of {len(bvals)}.\n{EXPORT_AGAIN}"
        )
    bvecs = np.where((bvals > B0_THRESHOLD)[:, None], bvecs, 0)
    if not np.isfinite(bvecs).all():
        raise BadDataError(f"{bvec} holds an undefined direction.\n{EXPORT_AGAIN}")
    unit = bvecs / np.maximum(np.linalg.norm(bvecs, axis=1, keepdims=True), 1e-12)
    return Gradients(bvals, unit @ bvec_to_world(affine, qsiprep=qsiprep).T)


def write_gradients(bval: Path, bvec: Path, gradients: Gradients, affine: Floats) -> None:
    """Write the gradients of an image whose file has this affine."""
    bvecs = gradients.directions @ bvec_to_world(affine)
    write_text(bval, " ".join(f"{b:g}" for b in gradients.bvals) + "\n")
    write_text(bvec, "".join(" ".join(f"{v:.8f}" for v in row) + "\n" for row in bvecs.T))


def _read_numbers(path: Path) -> Floats:
    rows = [line.split() for line in read_text(path).splitlines() if line.strip()]
    if len({len(row) for row in rows}) != 1:
        found = f"rows of {[len(row) for row in rows][:4]} numbers" if rows else "no numbers"
        raise BadDataError(f"{path} holds {found}; rows must be equally long.\n{EXPORT_AGAIN}")
    try:
        return np.array([[float(cell) for cell in row] for row in rows])
    except ValueError as error:
        raise BadDataError(
            f"{path} must hold only numbers and spaces ({error}).\n{EXPORT_AGAIN}"
        ) from error
