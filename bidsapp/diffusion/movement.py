"""How a series' volumes lie relative to each other: head motion and eddy currents."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from bidsapp.arrays import Floats
from bidsapp.diffusion.scan import Gradients
from bidsapp.images import apply_affine

# The customary radius at which a turn of the head is measured (Power et al. 2012).
CORTEX_RADIUS_MM = 50.0


def rigid_matrix(pose: Floats, center: Floats) -> Floats:
    """A 4 x 4 matrix from a shift (mm) and then a rotation vector (degrees) about `center`."""
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(pose[3:], degrees=True).as_matrix()
    matrix[:3, 3] = center + pose[:3] - matrix[:3, :3] @ center
    return matrix


def pose_of(matrix: Floats, center: Floats) -> Floats:
    """The inverse of `rigid_matrix`."""
    turn = Rotation.from_matrix(matrix[:3, :3]).as_rotvec(degrees=True)
    return np.concatenate([apply_affine(matrix, center) - center, turn])


def volume_matrix(pose: Floats, eddy: Floats, center: Floats, phase_direction: Floats) -> Floats:
    """Head motion followed by eddy currents; see `Movement`."""
    shear = np.eye(4)
    shear[:3] += np.outer(phase_direction, np.append(eddy, -eddy @ center))
    return shear @ rigid_matrix(pose, center)


@dataclass(frozen=True, eq=False)
class Movement:
    """Where each volume shows a point of the reference volume, in world axes.

    The head first moves by `poses` (volumes, 6); see `rigid_matrix`. Eddy currents then displace
    a point x along the unit `phase_direction` by `eddy[volume] @ (x - center)`.
    """

    poses: Floats
    eddy: Floats
    center: Floats
    phase_direction: Floats

    def matrix(self, volume: int) -> Floats:
        return volume_matrix(
            self.poses[volume], self.eddy[volume], self.center, self.phase_direction
        )

    def displacements(self) -> Floats:
        """How far each volume's head lies from the reference, in mm: its shift plus its turn."""
        turns = np.radians(np.linalg.norm(self.poses[:, 3:], axis=1))
        return np.linalg.norm(self.poses[:, :3], axis=1) + CORTEX_RADIUS_MM * turns

    def stretch(self, volume: int) -> float:
        """The factor by which a volume is enlarged, and its signal so thinned."""
        return float(1 + self.eddy[volume] @ self.phase_direction)

    def in_head_frame(self, gradients: Gradients) -> Gradients:
        """The gradients as the head felt them: turned against its own rotation."""
        turns = Rotation.from_rotvec(self.poses[:, 3:], degrees=True)
        return Gradients(gradients.bvals, turns.apply(gradients.directions.copy(), inverse=True))
