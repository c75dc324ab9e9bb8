"""Gradient tables. Gradients are turned to world axes here and nowhere else."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg

from bidsapp.arrays import Floats
from bidsapp.diffusion.scan import B0_THRESHOLD, Gradients
from bidsapp.errors import BadDataError
from bidsapp.io.files import read_text, write_text

EXPORT_AGAIN = "Export the gradient table again from the same series."
# Some converters give a trace image this number for each part of its direction.
TRACE_MARK = 100


@dataclass(frozen=True, eq=False)
class GradientTable:
    """A gradient table as read: the gradients in world axes, and how the file wrote them.

    `lengths` (volumes,) are those of the b-vectors, relative to the longest. `to_world` (3, 3)
    takes the file's axes to world axes.
    """

    gradients: Gradients
    lengths: Floats
    to_world: Floats


def bvec_to_world(affine: Floats, *, qsiprep: bool = False) -> Floats:
    """The orthogonal matrix (3, 3) from BIDS b-vectors to world axes, for an `affine` (4, 4).

    A bvec follows the image's axes, with its first component negated when the determinant of
    the affine is positive. QSIPrep's bvecs lack that negation.
    """
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    rotation, _ = linalg.polar(axes)
    return rotation * [-1, 1, 1] if np.linalg.det(rotation) > 0 and not qsiprep else rotation


def read_gradient_table(
    files: list[Path], affine: Floats, *, qsiprep: bool = False
) -> GradientTable:
    """Read a bval and a bvec for an image's `affine` (4, 4), or one MRtrix table in world axes."""
    to_world = np.eye(3) if len(files) == 1 else bvec_to_world(affine, qsiprep=qsiprep)
    if len(files) == 1:
        rows = _read_numbers(files[0])
        if rows.shape[1] != 4:
            raise BadDataError(f"{files[0]} must have x, y, z and b in each row.\n{EXPORT_AGAIN}")
        bvals, vectors = rows[:, 3], rows[:, :3]
    else:
        bvals, vectors = _read_pair(*files)
    if not (np.isfinite(bvals) & (bvals >= 0)).all():
        raise BadDataError(f"{files[0]} holds a negative or undefined b-value.\n{EXPORT_AGAIN}")
    is_trace = np.isnan(vectors).all(axis=1) | (vectors == TRACE_MARK).all(axis=1)
    vectors = np.where(((bvals > B0_THRESHOLD) & ~is_trace)[:, None], vectors, 0)
    if not np.isfinite(vectors).all():
        raise BadDataError(f"{files[-1]} holds an undefined direction.\n{EXPORT_AGAIN}")
    lengths = np.maximum(np.linalg.norm(vectors, axis=1), 1e-12)
    gradients = Gradients(bvals, vectors / lengths[:, None] @ to_world.T)
    return GradientTable(gradients, lengths / lengths.max(), to_world)


def _read_pair(bval: Path, bvec: Path) -> tuple[Floats, Floats]:
    bvals = _read_numbers(bval).ravel()
    bvecs = _read_numbers(bvec)
    if bvecs.shape == (3, len(bvals)):
        return bvals, bvecs.T
    if bvecs.shape != (len(bvals), 3):
        raise BadDataError(
            f"{bvec} has {len(bvecs)} rows of {bvecs.shape[1]} numbers, but {bval.name} "
            f"lists {len(bvals)} volumes, which need 3 rows of {len(bvals)}.\n{EXPORT_AGAIN}"
        )
    return bvals, bvecs


def write_gradients(bval: Path, bvec: Path, gradients: Gradients, affine: Floats) -> None:
    """Write the bval and the bvec of an image whose file has this `affine` (4, 4)."""
    bvecs = gradients.directions @ bvec_to_world(affine)
    write_text(bval, " ".join(f"{b:g}" for b in gradients.bvals) + "\n")
    write_text(bvec, "".join(" ".join(f"{v:.8f}" for v in row) + "\n" for row in bvecs.T))


def _read_numbers(path: Path) -> Floats:
    rows = [cells for line in read_text(path).splitlines() if (cells := line.split("#")[0].split())]
    if len({len(row) for row in rows}) != 1:
        found = f"rows of {[len(row) for row in rows][:4]} numbers" if rows else "no numbers"
        raise BadDataError(f"{path} holds {found}; rows must be equally long.\n{EXPORT_AGAIN}")
    try:
        return np.array([[float(cell) for cell in row] for row in rows])
    except ValueError as error:
        raise BadDataError(
            f"{path} must hold only numbers and spaces ({error}).\n{EXPORT_AGAIN}"
        ) from error
