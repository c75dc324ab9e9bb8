"""Placing landmarks: first guesses, the group-wise search (Algorithm 1), and prediction."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from bidsapp.arrays import Booleans, Floats, Integers
from bidsapp.images import Grid, Image
from bidsapp.landmarks.connections import Connections, entropy, unit

SEPARATION_MM, ENTROPY_BLUR_MM = 18.0, 5.0
# A landmark moves on a lattice of 1 mm. Its energy is smoothed over that lattice, since a map
# of a few hundred fibres is noisy.
SMOOTHING_SIGMA_MM = 1.5
MARGIN_MM = 3
# Entropy and similarity stay the same while a sphere loses all its bundles alike. So the energy
# also gains this much for the share of the most fibres nearby that the sphere holds.
FIBER_WEIGHT = 0.1
FEWEST_FIBERS = 10
# The paper's lambda and N; the random steps' SD; and a limit on repeating steps 2 to 6.
SIMILARITY_WEIGHT, STEPS, STEP_SD_MM, MOST_ROUNDS = 1.0, 200, 2.0, 20


def first_landmarks(mean_entropy: Image, allowed: Booleans, count: int) -> Floats:
    """The highest well-separated maxima of entropy, (at most `count`, 3) in RAS+ mm.

    Only the `allowed` voxels (x, y, z) are considered.
    """
    smooth = mean_entropy.smoothed(ENTROPY_BLUR_MM).data * allowed
    peaks = np.argwhere((smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > 0))
    chosen: list[Floats] = []
    for point in mean_entropy.grid.to_world(peaks[np.argsort(-smooth[*peaks.T], kind="stable")]):
        if all(np.linalg.norm(point - other) >= SEPARATION_MM for other in chosen):
            chosen.append(point)
    return np.reshape(chosen[:count], (-1, 3))


@dataclass(frozen=True, eq=False)
class Lattice:
    """The places, 1 mm apart and within `reach_mm` of its start, to which a landmark may move."""

    reach_mm: float

    @cached_property
    def offsets(self) -> Integers:
        """Each place's offset (places, 3) from the start in whole mm, the nearest first."""
        box = np.indices((2 * int(self.reach_mm) + 1,) * 3).reshape(3, -1).T - int(self.reach_mm)
        distances = np.linalg.norm(box, axis=1)
        return box[np.argsort(distances, kind="stable")[: (distances <= self.reach_mm).sum()]]

    def survey(self, connections: Connections, center: Floats) -> "Survey | None":
        """One scan's maps around `center` (3,) in RAS+ mm; None if too few streamlines pass."""
        half = int(self.reach_mm) + MARGIN_MM
        counts = connections.counts(Grid.cube(center, half))
        fibers = counts.sum(axis=-1) / 2
        places = tuple((self.offsets + half).T)
        if fibers[places].max() < FEWEST_FIBERS:
            return None

        def smoothed(values: Floats) -> Floats:
            blurred = ndimage.gaussian_filter(
                values, SMOOTHING_SIGMA_MM, mode="nearest", axes=(0, 1, 2)
            )
            return blurred[places]

        bonus = FIBER_WEIGHT * smoothed(fibers) / smoothed(fibers).max()
        bonus[fibers[places] < FEWEST_FIBERS] = -np.inf
        return Survey(smoothed(unit(counts)).astype(np.float16), smoothed(entropy(counts)), bonus)


@dataclass(frozen=True, eq=False)
class Survey:
    """One scan's connection maps at each place of a lattice, smoothed between places.

    `maps` (places, 48) are normalised before smoothing. `entropy` and `bonus`, which rewards places
    that many streamlines pass, are (places,).
    """

    maps: Floats
    entropy: Floats
    bonus: Floats

    def predict(self, model_map: Floats) -> int:
        """The index of the place whose connection map is most like `model_map` (48,) (eq. 8)."""
        return int((self.maps @ unit(model_map) + self.bonus).argmax())


def search(
    surveys: Sequence[Survey], weights: Floats, lattice: Lattice, rng: np.random.Generator
) -> list[int]:
    """One landmark's place on the lattice in each scan, by random walks that climb eq. 6.

    The group's map is the mean, by `weights` (scans,), of the scans' maps at their current places.
    """
    offsets = lattice.offsets
    place_of = {tuple(offset): place for place, offset in enumerate(offsets.tolist())}
    places = [int(np.isfinite(survey.bonus).argmax()) for survey in surveys]
    maps = np.array(
        [survey.maps[place] for survey, place in zip(surveys, places, strict=True)], float
    )
    for _ in range(MOST_ROUNDS):
        before = list(places)
        for scan, survey in enumerate(surveys):
            energy = (
                survey.entropy
                + SIMILARITY_WEIGHT * (survey.maps @ unit(weights @ maps))
                + survey.bonus
            )
            x, y, z = offsets[places[scan]].tolist()
            for dx, dy, dz in np.rint(rng.normal(0, STEP_SD_MM, (STEPS, 3))).astype(int).tolist():
                place = place_of.get((x + dx, y + dy, z + dz))
                if place is not None and energy[place] > energy[places[scan]]:
                    places[scan], x, y, z = place, x + dx, y + dy, z + dz
            maps[scan] = survey.maps[places[scan]]
        if places == before:
            break
    return places
