"""The diffusion tensor and its scalar maps."""

from dataclasses import dataclass

import numpy as np

from bidsapp.arrays import Booleans, Floats
from bidsapp.diffusion.scan import Gradients, Scan
from bidsapp.images import Image, unmask

# Above this b-value (s/mm^2) the decay is no longer Gaussian; such shells are used only if
# the lower ones do not determine a tensor.
LOW_SHELL_LIMIT = 1500.0
# Weights come from the signal that the previous fit predicts (Veraart et al. 2013).
REWEIGHTINGS = 2
# A sample at or below zero is raised to this share of the voxel's largest, to take its log.
SIGNAL_FLOOR = 1e-3
VOXELS_PER_BLOCK = 20_000

# The order of the six components: xx, yy, zz, xy, xz, yz.
ROWS, COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


@dataclass(frozen=True, eq=False)
class TensorMaps:
    """The tensor (6 components, world axes), its main direction and its scalars.

    Diffusivities are in mm^2/s. Everything is zero outside the mask.
    """

    tensor: Image
    direction: Image
    fa: Image
    md: Image
    rd: Image
    ad: Image


def fit_tensor(scan: Scan, mask: Booleans) -> TensorMaps:
    """Fit a tensor in each voxel by iteratively weighted least squares on the log signal."""
    volumes = tensor_volumes(scan.gradients)
    design = design_matrix(scan.gradients)[volumes]
    signal = scan.signal[mask]
    blocks = np.array_split(signal, len(signal) // VOXELS_PER_BLOCK + 1)
    tensors = np.concatenate([_fit(block[:, volumes], design) for block in blocks])

    eigenvalues, eigenvectors = np.linalg.eigh(as_matrices(tensors))
    eigenvalues = np.maximum(eigenvalues, 0)

    def image(values: Floats) -> Image:
        return Image(unmask(values, mask), scan.grid)

    return TensorMaps(
        tensor=image(tensors),
        direction=image(eigenvectors[:, :, 2]),
        fa=image(fractional_anisotropy(eigenvalues)),
        md=image(eigenvalues.mean(axis=1)),
        rd=image(eigenvalues[:, :2].mean(axis=1)),
        ad=image(eigenvalues[:, 2]),
    )


def fractional_anisotropy(eigenvalues: Floats) -> Floats:
    """FA from eigenvalues (..., 3) (Prasad et al. 2014, eq. 1)."""
    spread = ((eigenvalues - np.roll(eigenvalues, 1, axis=-1)) ** 2).sum(axis=-1)
    return np.sqrt(0.5 * spread / np.maximum((eigenvalues**2).sum(axis=-1), 1e-30))


def as_matrices(tensors: Floats) -> Floats:
    """Six components (..., 6) as symmetric matrices (..., 3, 3)."""
    return tensors[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def design_matrix(gradients: Gradients) -> Floats:
    """The matrix that maps six components (in 1e-3 mm^2/s) and log S0 to the log signal."""
    g = gradients.directions
    weighting = g[:, ROWS] * g[:, COLUMNS] * [1, 1, 1, 2, 2, 2] * gradients.bvals[:, None] / 1000
    return np.column_stack([-weighting, np.ones(len(g))])


def determines_tensor(gradients: Gradients, volumes: Booleans) -> bool:
    """Whether these volumes hold a b0 and six directions that are not coplanar."""
    return bool(np.linalg.matrix_rank(design_matrix(gradients)[volumes], rtol=1e-3) == 7)


def tensor_volumes(gradients: Gradients) -> Booleans:
    """The b0 volumes and the low shells, and as many higher shells as a tensor needs."""
    volumes = gradients.is_b0
    for shell in gradients.shells():
        is_high = np.median(gradients.bvals[shell]) > LOW_SHELL_LIMIT
        if is_high and determines_tensor(gradients, volumes):
            break
        volumes = volumes | shell
    return volumes


def _fit(signal: Floats, design: Floats) -> Floats:
    """Tensors (voxels, 6) from their signal (voxels, volumes)."""
    relative = signal / np.maximum(signal.max(axis=1, keepdims=True), 1e-30)
    log_signal = np.log(np.maximum(relative, SIGNAL_FLOOR), dtype=float)
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    predicted = log_signal
    for _ in range(1 + REWEIGHTINGS):
        weights = np.exp(2 * np.clip(predicted, np.log(SIGNAL_FLOOR), 1))
        normal = (weights @ products).reshape(-1, 7, 7)
        solution = np.linalg.solve(normal, ((weights * log_signal) @ design)[..., None])[..., 0]
        predicted = solution @ design.T
    return solution[:, :6] / 1000
