"""Cross-sections of a line: the space around it, straightened."""

from dataclasses import dataclass

import numpy as np

from bidsapp import polylines
from bidsapp.arrays import Floats


@dataclass(frozen=True, eq=False)
class Sections:
    """At each point of `line` (n, 3): its tangent (n, 3) and two unit `normals` (n, 2, 3).

    The normals twist as little as possible, so one offset means one side all along the line.
    """

    line: Floats
    tangents: Floats
    normals: Floats

    @classmethod
    def along(cls, line: Floats) -> "Sections":
        """The rotation-minimising frames of a line (n, 3)."""
        tangents = polylines.tangents(line)
        normal = np.eye(3)[np.abs(tangents[0]).argmin()]
        first = np.empty_like(tangents)
        for point, tangent in enumerate(tangents):
            normal = normal - (normal @ tangent) * tangent
            first[point] = normal = normal / np.linalg.norm(normal)
        return cls(line, tangents, np.stack([first, np.cross(tangents, first)], axis=1))

    @property
    def spacing(self) -> float:
        """The mean distance between sections, in mm."""
        return polylines.length(self.line) / (len(self.line) - 1)

    def to_world(self, offsets: Floats) -> Floats:
        """Positions (n, m, 3) from offsets in mm: (m, 2) for all sections, or (n, m, 2)."""
        return self.line[:, None] + offsets @ self.normals


def square(half_width_mm: float, spacing_mm: float) -> Floats:
    """A square lattice of offsets about zero, (side, side, 2)."""
    steps = round(half_width_mm / spacing_mm)
    return np.moveaxis(np.mgrid[-steps : steps + 1, -steps : steps + 1], 0, -1) * spacing_mm
