"""Finding flipped or swapped gradient axes by the coherence of fibres (Schilling et al. 2019).

A step along a fibre stays in its bundle, and so finds the same direction again. Wrong axes leave
the likeness of any two tensors as it was, but send the step elsewhere. So one tensor fit serves
to judge every way of flipping and swapping the axes.
"""

from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from bidsapp.arrays import Booleans, Floats
from bidsapp.diffusion.scan import Gradients, Scan
from bidsapp.diffusion.tensor import TensorMaps, main_direction
from bidsapp.images import Image, unmask

# Flipping all three axes changes nothing, so these are all 24: no flip or one, in any order.
AXES = ["x", "y", "z"]
CHANGES = [
    " ".join(f"-{axis}" if place == flipped else axis for place, axis in enumerate(order))
    for order, flipped in product(permutations(AXES), (None, 0, 1, 2))
]
WHITE_MATTER_FA = 0.3
# Long enough to leave a bundle sideways, short enough to follow its bends.
STEP_MM = 10.0
MOST_POINTS = 20_000
# In sound real scans no change reaches 0.8 of the coherence of the table as given.
SUSPECT_ABOVE = 1.05


@dataclass(frozen=True)
class GradientCheck:
    """The fibre `coherence` under each flip or swap of the b-vectors, over that with none."""

    coherence: dict[str, float]

    @property
    def best(self) -> str:
        """The change that gives the highest coherence, such as "y -x z"; "x y z" is none."""
        return max(self.coherence, key=self.coherence.__getitem__)

    @property
    def is_suspect(self) -> bool:
        """Whether some change is clearly more coherent than the table as given."""
        return self.coherence[self.best] > SUSPECT_ABOVE


def check_gradients(tensor: TensorMaps, mask: Booleans, table_to_world: Floats) -> GradientCheck:
    """Score all 24 flips and swaps of the b-vectors in the white matter of `mask` (x, y, z).

    The columns of `table_to_world` (3, 3) are the gradient table's own axes, along which a mistake
    would lie.
    """
    white = mask & (tensor.fa.data > WHITE_MATTER_FA)
    axes = main_direction(tensor.tensor.data[white])
    field = Image(unmask(axes * tensor.fa.data[white][:, None], white), tensor.fa.grid)
    every = slice(None, None, len(axes) // MOST_POINTS + 1)
    points = field.grid.to_world(np.argwhere(white))[every]
    axes, here = axes[every], field.data[white][every]

    def coherence(change: str) -> float:
        step = STEP_MM * axes @ _in_world(change, table_to_world).T
        there = field.lookup(np.array([points + step, points - step]))
        return float(((here * there).sum(axis=-1) ** 2).sum()) + 1e-12

    found = {change: coherence(change) for change in CHANGES}
    return GradientCheck({change: value / found[CHANGES[0]] for change, value in found.items()})


def with_changed_gradients(scan: Scan, change: str, table_to_world: Floats) -> Scan:
    """The scan with one of the CHANGES made to its b-vectors, along `table_to_world` (3, 3)."""
    directions = scan.gradients.directions @ _in_world(change, table_to_world).T
    return replace(scan, gradients=Gradients(scan.gradients.bvals, directions))


def _in_world(change: str, table_to_world: Floats) -> Floats:
    """The change "y -x z" makes the old y the first row, and the old x, negated, the second."""
    rows = [np.eye(3)[AXES.index(row[-1])] * (-1 if "-" in row else 1) for row in change.split()]
    return table_to_world @ np.array(rows) @ table_to_world.T
