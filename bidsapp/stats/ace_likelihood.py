"""The likelihood of the ACE model, for many sites at once.

A family's covariance is v (a K + c J + e I): K is its additive relationship matrix, J is all
ones and a + c + e = 1.
Along the eigenvectors of K that is a diagonal matrix plus one of rank one, whose inverse and
determinant have closed forms. Families of one kind enter only through their summed
cross-products, so a likelihood costs the same for a hundred families as for a million.
The mean's coefficients and v are profiled out exactly, which leaves only a and c to search.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.arrays import Floats, Integers
from bidsapp.compiled import kernel
from bidsapp.stats.families import Families, additive_relationship


@dataclass(frozen=True, eq=False)
class Sample:
    """Some sites that were measured in the same people.

    `basis` (people, k) is an orthonormal basis of the mean's design. `traits` (people, sites)
    are residuals from it, scaled to variance one so that diffusivities fit as well as FA.
    """

    families: Families
    basis: Floats
    traits: Floats


class Likelihood:
    """-2 log L of every site of some samples, in order, as a function of a and c."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        structures = [sample.families.by_structure() for sample in samples]
        kinds = sorted({kind for structure in structures for kind in structure})
        rotations = [np.linalg.eigh(additive_relationship(kind)) for kind in kinds]
        self._sizes = np.array([len(values) for values, _ in rotations])
        self._eigenvalues = np.concatenate([values for values, _ in rotations])
        self._loadings = np.concatenate([vectors.sum(axis=0) for _, vectors in rotations]).round(12)

        columns = max(sample.basis.shape[1] for sample in samples) + 1
        counts, products = [], []
        for sample, structure in zip(samples, structures, strict=True):
            members = [
                structure.get(kind, np.empty((0, size), int))
                for kind, size in zip(kinds, self._sizes, strict=True)
            ]
            counts += [[len(families) for families in members]] * sample.traits.shape[1]
            terms = [
                _cross_products(sample, families, vectors, columns)
                for families, (_, vectors) in zip(members, rotations, strict=True)
            ]
            products.append(np.concatenate(terms, axis=1))
        self._counts = np.array(counts)
        self._products = np.concatenate(products)

    def __call__(self, sites: Integers, a: Floats, c: Floats) -> Floats:
        """-2 log L (n,) at the `sites` (n,), each with its own variance shares `a` and `c` (n,)."""
        kinds = self._sizes, self._eigenvalues, self._loadings
        return _deviances(*kinds, self._counts, self._products, sites, a, c)


def _cross_products(sample: Sample, families: Integers, vectors: Floats, columns: int) -> Floats:
    """Sums over families of z_i z_j^T for each two eigenvectors, (sites, size^2, columns, columns).

    z is the basis, padded with zeros, and then the trait. Only the upper triangle is filled.
    """
    basis, traits = vectors.T @ sample.basis[families], vectors.T @ sample.traits[families]
    size = len(vectors)
    k = basis.shape[-1]
    sites = traits.shape[-1]
    products = np.zeros((sites, size, size, columns, columns))
    products[..., :k, :k] = np.einsum("fip,fjq->ijpq", basis, basis)
    products[..., :k, -1] = np.tensordot(traits, basis, (0, 0)).transpose(1, 2, 0, 3)
    products[..., -1, -1] = np.einsum("fis,fjs->sij", traits, traits)
    return products.reshape(sites, size * size, columns, columns)


@kernel
def _deviances(
    sizes: Integers,
    eigenvalues: Floats,
    loadings: Floats,
    counts: Integers,
    products: Floats,
    sites: Integers,
    a: Floats,
    c: Floats,
) -> Floats:
    columns = products.shape[-1]
    deviances, cross = np.empty(len(sites)), np.empty((columns, columns))
    precision = np.empty(len(eigenvalues))
    for n, site in enumerate(sites):
        cross[:] = 0
        log_determinant, people, first, term = 0.0, 0, 0, 0
        for kind, size in enumerate(sizes):
            shared, determinant = 1.0, 1.0
            for i in range(first, first + size):
                precision[i] = 1 / (a[n] * eigenvalues[i] + 1 - a[n] - c[n])
                shared += c[n] * loadings[i] ** 2 * precision[i]
                determinant /= precision[i]
            log_determinant += counts[site, kind] * np.log(determinant * shared)
            people += counts[site, kind] * size
            for i in range(first, first + size):
                for j in range(first, first + size):
                    pull = c[n] / shared * loadings[i] * loadings[j] * precision[j]
                    weight = precision[i] * ((i == j) - pull)
                    for row in range(columns if weight else 0):
                        for column in range(row, columns):
                            cross[row, column] += weight * products[site, term, row, column]
                    term += 1
            first += size
        variance = _residual(cross) / people
        deviances[n] = people * (np.log(2 * np.pi * variance) + 1) + log_determinant
    return deviances


@kernel
def _residual(cross: Floats) -> float:
    """Eliminate the design from the upper triangle; the trait's residual sum is left."""
    last = len(cross) - 1
    for pivot in range(last):
        if cross[pivot, pivot] == 0:
            continue
        for row in range(pivot + 1, last + 1):
            factor = cross[pivot, row] / cross[pivot, pivot]
            for column in range(row, last + 1):
                cross[row, column] -= factor * cross[pivot, column]
    return cross[last, last]
