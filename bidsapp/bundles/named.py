"""Named tracts, by inclusion and exclusion regions of interest (Wakana et al. 2004)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.arrays import Booleans, Floats, Integers
from bidsapp.fibers import Fibers
from bidsapp.images import Image

PIECE_MM = 1.5


@dataclass(frozen=True)
class Place:
    """A region of interest: a box from `low` to `high` in RAS+ mm, within one `label` or any."""

    label: int | None
    low: tuple[float, ...]
    high: tuple[float, ...]

    def holds(self, points: Floats, labels: Integers) -> Booleans:
        """Which `points` (n, 3), in RAS+ mm and with these atlas `labels` (n,), lie inside (n,)."""
        inside = np.ones(len(points), bool) if self.label is None else labels == self.label
        for axis, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            if np.isfinite([low, high]).any():
                inside &= (points[:, axis] > low) & (points[:, axis] < high)
        return inside


@dataclass(frozen=True)
class Tract:
    """A tract's rule: a streamline touches a place in each of `passes`, and none in `avoid`."""

    name: str
    description: str
    passes: tuple[tuple[Place, ...], ...]
    avoid: tuple[Place, ...]
    part_of: str | None
    is_sheet: bool


def finest(tracts: Sequence[Tract]) -> list[Tract]:
    """The tracts without those that are subdivided: a whole gives way to its listed parts."""
    return [tract for tract in tracts if tract.name not in {other.part_of for other in tracts}]


def named_tracts(fibers: Fibers, labels: Image, tracts: Sequence[Tract]) -> dict[str, Integers]:
    """The indices (members,) of each tract's streamlines. `fibers` are in the labels' space."""
    pieces = fibers.pieces(PIECE_MM)
    points = np.asfortranarray(pieces.midpoints)
    found = labels.lookup(points)

    def touching(places: Sequence[Place]) -> Booleans:
        touches = np.zeros(len(fibers), bool)
        for place in places:
            touches[pieces.owners[place.holds(points, found)]] = True
        return touches

    return {
        tract.name: np.flatnonzero(
            np.all([*map(touching, tract.passes), ~touching(tract.avoid)], axis=0)
        )
        for tract in tracts
    }
