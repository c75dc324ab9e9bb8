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
    """The rigid matrix (4, 4) of a `pose` (6,), which rotates about `center` (3,) in RAS+ mm.

    A pose is a translation in mm followed by a rotation vector in degrees.
    """
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(pose[3:], degrees=True).as_matrix()
    matrix[:3, 3] = center + pose[:3] - matrix[:3, :3] @ center
    return matrix


def pose_of(matrix: Floats, center: Floats) -> Floats:
    """The pose (6,), in mm and degrees, of a rigid matrix (4, 4): the inverse of `rigid_matrix`."""
    turn = Rotation.from_matrix(matrix[:3, :3]).as_rotvec(degrees=True)
    return np.concatenate([apply_affine(matrix, center) - center, turn])


def volume_matrix(pose: Floats, eddy: Floats, center: Floats, phase_direction: Floats) -> Floats:
    """The affine (4, 4) of head motion, `pose` (6,), followed by the `eddy` (3,) shear.

    `Movement` explains the arguments.
    """
    shear = np.eye(4)
    shear[:3] += np.outer(phase_direction, np.append(eddy, -eddy @ center))
    return shear @ rigid_matrix(pose, center)


@dataclass(frozen=True, eq=False)
class Movement:
    """Where each volume shows a point of the reference volume, in world axes.

    The head first moves by `poses` (volumes, 6); see `rigid_matrix`. Eddy currents, `eddy`
    (volumes, 3), then displace a point x along the unit `phase_direction` (3,) by `eddy[volume] @
    (x - center)`. Points and `center` (3,) are in RAS+ mm.
    """

    poses: Floats
    eddy: Floats
    center: Floats
    phase_direction: Floats

    def matrix(self, volume: int) -> Floats:
        """The affine (4, 4) from RAS+ mm in the reference volume to RAS+ mm in this one."""
        return volume_matrix(
            self.poses[volume], self.eddy[volume], self.center, self.phase_direction
        )

    def displacements(self) -> Floats:
        """Each volume's head displacement (volumes,) from the reference, in mm.

        It is the length of the translation plus the arc of the rotation at CORTEX_RADIUS_MM.
        """
        turns = np.radians(np.linalg.norm(self.poses[:, 3:], axis=1))
        return np.linalg.norm(self.poses[:, :3], axis=1) + CORTEX_RADIUS_MM * turns

    def stretch(self, volume: int) -> float:
        """The Jacobian determinant: eddy currents enlarge a volume, and dim it, by this factor."""
        return float(1 + self.eddy[volume] @ self.phase_direction)

    def in_head_frame(self, gradients: Gradients) -> Gradients:
        """The gradients relative to the head: each b-vector with the head's rotation undone."""
        turns = Rotation.from_rotvec(self.poses[:, 3:], degrees=True)
        return Gradients(gradients.bvals, turns.apply(gradients.directions.copy(), inverse=True))
