"""Spectral clustering of many brains' streamlines together (O'Donnell and Westin 2005).

A streamline is known only by its affinities to a fixed sample of streamlines. So a model that was
fitted to some streamlines embeds any other, and no more than one brain need be in memory.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, spatial
from sklearn.cluster import KMeans

from bidsapp.arrays import Floats, Integers
from bidsapp.compiled import in_threads, kernel

POINTS = 15
SIGMA = 10.0
MOST_EIGENVECTORS = 20
# The sample's affinities are indefinite. W is approximated from so many of their largest
# eigenvalues, all positive, since dividing by those near zero would magnify noise. A small
# sample has fewer such.
RANK, SAMPLE_PER_RANK = 200, 3
KMEANS_STARTS = 3
FIBERS_PER_BLOCK = 1_000


@dataclass(frozen=True, eq=False)
class Embedding:
    """The spectral embedding, as a function of a streamline's affinities to a fixed sample.

    `sample` is (m, POINTS, 3), in mm. `to_degree` (m,) turns the affinities into the row sum of W,
    and `to_vector` (m, eigenvectors) into the embedding times that sum.
    """

    sample: Floats
    to_degree: Floats
    to_vector: Floats

    def __call__(self, curves: Floats, threads: int = 1) -> Floats:
        """Embed `curves` (n, POINTS, 3), in mm, by Nystrom's extension (eq. 5).

        The result is the vectors E (n, eigenvectors) of eq. 3.
        """
        return self.of_affinities(affinities(curves, self.sample, threads))

    def of_affinities(self, affinity: Floats) -> Floats:
        """The vectors (n, eigenvectors) from n streamlines' `affinity` (n, m) to the sample."""
        return affinity @ self.to_vector / (affinity @ self.to_degree)[:, None]


@dataclass(frozen=True, eq=False)
class SpectralModel:
    """An embedding and its k-means `centroids` (clusters, eigenvectors), largest cluster first."""

    embedding: Embedding
    centroids: Floats

    def label(self, vectors: Floats) -> Integers:
        """The nearest cluster (n,) of each of the embedded `vectors` (n, eigenvectors)."""
        return spatial.distance.cdist(vectors, self.centroids, "sqeuclidean").argmin(axis=1)

    @property
    def colours(self) -> Floats:
        """RGB (clusters, 3) from the first three components of each centroid, as in the paper."""
        first = np.pad(self.centroids, ((0, 0), (0, 2)))[:, :3]
        return 0.15 + 0.85 * (first - first.min(axis=0)) / np.maximum(np.ptp(first, axis=0), 1e-30)


def fit_spectral(
    curves: Floats, clusters: int, sample_size: int, *, random_seed: int, threads: int
) -> tuple[SpectralModel, Floats]:
    """Cluster `curves` (n, POINTS, 3), in mm: the model, and their vectors (n, eigenvectors)."""
    rng = np.random.default_rng(random_seed)
    sample = curves[rng.permutation(len(curves))[:sample_size]]
    affinity = affinities(curves, sample, threads)
    # k clusters are told apart by k - 1 eigenvectors; further ones would only split them.
    embedding = _nystrom(affinity, sample, min(MOST_EIGENVECTORS, clusters - 1))
    vectors = embedding.of_affinities(affinity)
    kmeans = KMeans(clusters, n_init=KMEANS_STARTS, random_state=rng.integers(2**31)).fit(vectors)
    by_size = np.argsort(-np.bincount(kmeans.labels_, minlength=clusters), kind="stable")
    return SpectralModel(embedding, kmeans.cluster_centers_[by_size]), vectors


def affinities(curves: Floats, sample: Floats, threads: int = 1) -> Floats:
    """The affinities W (n, m) of eq. 1, from 0 to 1, which fall with the Hausdorff distance.

    `curves` is (n, POINTS, 3) and `sample` (m, POINTS, 3), both in mm.
    """
    columns = np.ascontiguousarray(sample.T, np.float32)
    blocks = np.array_split(
        np.ascontiguousarray(curves, np.float32), len(curves) // FIBERS_PER_BLOCK + 1
    )
    distances = np.concatenate(
        list(in_threads(lambda block: _hausdorff(block, columns), blocks, threads))
    )
    return np.exp(distances / np.float32(-(SIGMA**2)), out=distances)


def _nystrom(affinity: Floats, sample: Floats, eigenvectors: int) -> Embedding:
    """W is near C A^-1 C^T = F F^T, where C is the `affinity` to the sample, and A its own."""
    values, vectors = linalg.eigh(affinities(sample, sample).astype(float))
    rank = min(RANK, max(len(sample) // SAMPLE_PER_RANK, eigenvectors + 1))
    kept = np.flatnonzero(values > 1e-6 * values[-1])[-rank:]
    to_factor = vectors[:, kept] / np.sqrt(values[kept])
    factor = np.concatenate([block @ to_factor for block in np.array_split(affinity, 10)])
    totals = factor.sum(axis=0)
    # L = G G^T of eq. 2 has the eigenvalues of the small matrix G^T G.
    scaled = factor / np.sqrt(factor @ totals)[:, None]
    values, vectors = linalg.eigh(scaled.T @ scaled)
    leading = (vectors / np.sqrt(values))[:, ::-1][:, 1 : eigenvectors + 1]
    return Embedding(sample.astype(np.float32), to_factor @ totals, to_factor @ leading)


@kernel
def _hausdorff(curves: Floats, sample: Floats) -> Floats:
    """The mean of the two directed Hausdorff distances. `sample` is (3, points, m), for vectors."""
    _, points, m = sample.shape
    distances = np.empty((len(curves), m), np.float32)
    to_sample, from_sample = np.empty(m, np.float32), np.empty((points, m), np.float32)
    for n in range(len(curves)):
        farthest = np.zeros(m, np.float32)
        from_sample[:] = np.inf
        for x, y, z in curves[n]:
            to_sample[:] = np.inf
            for k in range(points):
                xs, ys, zs, nearest = sample[0, k], sample[1, k], sample[2, k], from_sample[k]
                for j in range(m):
                    dx, dy, dz = xs[j] - x, ys[j] - y, zs[j] - z
                    squared = dx * dx + dy * dy + dz * dz
                    to_sample[j] = squared if squared < to_sample[j] else to_sample[j]
                    nearest[j] = squared if squared < nearest[j] else nearest[j]
            np.maximum(farthest, to_sample, farthest)
        for k in range(1, points):
            np.maximum(from_sample[0], from_sample[k], from_sample[0])
        distances[n] = (np.sqrt(farthest) + np.sqrt(from_sample[0])) / 2
    return distances
