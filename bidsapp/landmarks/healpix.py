"""48 pixels of equal area: HEALPix with nside 2, in ring order (Gorski et al. 2005)."""

import numpy as np

from bidsapp.arrays import Floats, Integers

SIDE = 2
PIXELS = 12 * SIDE**2
PIXELS_PER_CAP = 2 * SIDE * (SIDE - 1)


def pixel_of(directions: Floats) -> Integers:
    """The pixel (n,) of unit vectors (n, 3), found by counting the pixel edges before each."""
    x, y, z = directions.T + 0.0  # Minus zero would put a pole in another pixel.
    quarters = np.arctan2(y, x) / (np.pi / 2) % 4

    rising, falling = (np.floor(SIDE * (0.5 + quarters + sign * 0.75 * z)) for sign in (-1, 1))
    ring = SIDE + 1 + rising - falling
    place = (rising + falling - SIDE + 2 - ring % 2) // 2 % (4 * SIDE)
    in_belt = PIXELS_PER_CAP + 4 * SIDE * (ring - 1) + place

    from_pole = SIDE * np.sqrt(3 * (1 - np.abs(z)).clip(0))
    ring = np.floor(quarters % 1 * from_pole) + np.floor((1 - quarters % 1) * from_pole) + 1
    place = np.floor(quarters * ring) % (4 * ring)
    in_cap = np.where(z > 0, 2 * ring * (ring - 1), PIXELS - 2 * ring * (ring + 1)) + place
    return np.where(np.abs(z) <= 2 / 3, in_belt, in_cap).astype(int)
