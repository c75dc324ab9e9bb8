"""Bundles by region intersection (Prasad et al. 2014, eqs. 4 and 5)."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from bidsapp.arrays import Integers
from bidsapp.fibers import Fibers
from bidsapp.images import Image

# The paper's threshold t: a fibre must run further than this in a region, not just graze it.
LEAST_LENGTH_MM = 4.0
PIECE_MM = 1.0


def bundles_by_region(fibers: Fibers, labels: Image, regions: Iterable[int]) -> dict[int, Integers]:
    """The indices (members,) of each label's streamlines. A streamline may belong to several."""
    pieces = fibers.pieces(PIECE_MM)
    found = labels.lookup(pieces.midpoints)
    lengths = sparse.csr_array(
        (pieces.lengths, (found, pieces.owners)), shape=(found.max(initial=0) + 1, len(fibers))
    )
    # The margin keeps rounding from deciding about a fibre of exactly the least length.
    label, fiber = (lengths > LEAST_LENGTH_MM + 1e-3).nonzero()
    return {region: np.sort(fiber[label == region]) for region in regions}
