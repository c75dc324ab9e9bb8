"""How much the flattening stretches real skeletons, beside maximum variance unfolding."""

import time

import numpy as np
from scipy import optimize, sparse, spatial
from threadpoolctl import threadpool_limits

from benchmarks.runs import folders, show
from bidsapp.arrays import Floats
from bidsapp.images import Image
from bidsapp.io.formats.nifti import read_image
from bidsapp.sheets.flattening import NEIGHBOUR_MM, flatten
from bidsapp.sheets.skeleton import signed_distance, voronoi_skeleton

# The unfolding works in so many dimensions. It is tried with each of these weights of the variance.
RANK, PULLS = 5, (1e-3, 1e-2, 1e-1, 1)


def differences(points: Floats) -> sparse.csr_array:
    """The matrix that gives the vector between each two neighbours."""
    pairs = spatial.KDTree(points).query_pairs(NEIGHBOUR_MM, output_type="ndarray")
    rows = np.arange(len(pairs)).repeat(2)
    return sparse.csr_array((np.tile([1.0, -1.0], len(pairs)), (rows, pairs.ravel())))


def unfold(points: Floats, pull: float) -> Floats:
    """The most variance, with the neighbours' distances held by a penalty, in its two main axes."""
    edges = differences(points)
    wanted = ((edges @ points) ** 2).sum(axis=1)

    def cost(flat: Floats) -> tuple[float, Floats]:
        y = flat.reshape(-1, RANK) - flat.reshape(-1, RANK).mean(axis=0)
        steps = edges @ y
        excess = (steps**2).sum(axis=1) - wanted
        gradient = 4 * edges.T @ (excess[:, None] * steps) - 2 * pull * y
        return excess @ excess - pull * (y**2).sum(), gradient.ravel()

    start = np.pad(points, ((0, 0), (0, RANK - 3)))
    start += np.random.default_rng(0).normal(0, 0.3, start.shape)
    found = optimize.minimize(
        cost, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 1500}
    ).x.reshape(-1, RANK)
    found -= found.mean(axis=0)
    return found @ np.linalg.svd(found, full_matrices=False)[2][:2].T


def stretch(points: Floats, flat: Floats) -> float:
    """The root mean square change in the neighbours' distances, in percent of their mean."""
    edges = differences(points)
    before, after = (np.linalg.norm(edges @ own, axis=1) for own in (points, flat))
    return 100 * np.sqrt(((after - before) ** 2).mean()) / before.mean()


def compare(skeleton: Floats) -> dict[str, float]:
    start = time.perf_counter()
    kept, flat = flatten(skeleton)
    points, middle = kept[:, :3], time.perf_counter()
    best = min(stretch(points, unfold(points, pull)) for pull in PULLS)
    return {
        "ours, %": stretch(points, flat),
        "unfolding, %": best,
        "ours, s": middle - start,
        "unfolding, s": (time.perf_counter() - middle) / len(PULLS),
    }


if __name__ == "__main__":
    (work,) = folders(__doc__, "work")
    masks = sorted((work / "default/group/sheets").glob("*_mask.nii.gz"))
    rows = {}
    with threadpool_limits(1):
        for path in masks:
            mask = read_image(path)
            distance = signed_distance(Image(mask.data > 0, mask.grid))
            rows[path.name.removesuffix("_mask.nii.gz")] = compare(voronoi_skeleton(distance))
    show(rows)
