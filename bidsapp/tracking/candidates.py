"""The curves that Hough tractography chooses from, and their scores.

A curve passes through its seed at arc length s = 0. In the seed's frame, its tangent has

    azimuth(s)   = c0 + c1 u + c2 u^2
    elevation(s) = c3 + c4 u + c5 u^2,    u = s / SCALE_MM,

in turns (1 = 360 degrees). The frame's first axis is the ODF's peak, so curves start on the
equator, far from the poles where the two angles degenerate.
"""

import numpy as np
from numpy.typing import NDArray

from bidsapp.arrays import Floats
from bidsapp.compiled import kernel
from bidsapp.tracking.scores import BINS, SCORE_UNIT, direction_bin

SCALE_MM = 40.0
STEP_MM = 2.0
# Both sides together may be as long as a scan is wide, which is the paper's limit.
MAX_STEPS = 60
# A side ends where its two angles have together changed by this much (120 degrees). Without
# a limit the winner is often a coil, which collects the score of one bundle again and again.
MAX_TURN = 1 / 3
# A side is abandoned once its sum has fallen this far below its best, as after 6 mm outside
# the brain or across a bundle.
GIVE_UP = 24.0

# Curves advance together, LANES at a time, so that the compiler can use vector instructions.
# Their state is one flat array of rows, whose fixed offsets prove that rows do not overlap.
LANES = 512
# A few finished curves go on with the others: a whole vector costs less than a part of one.
VECTOR = 8
_X, _Y, _Z, _SUM, _BEST, _STEPS, _CURVE = (row * LANES for row in range(6, 13))
_ROWS = 13

f32 = np.float32
Scores = tuple[Floats, NDArray[np.int32]]
# The arguments of `score_curves` that follow the curves.
Setting = tuple[
    NDArray[f32], NDArray[f32], NDArray[f32], NDArray[np.int32], NDArray[np.int8], float
]


@kernel
def score_curves(
    curves: NDArray[np.float32],
    seed: NDArray[np.float32],
    frame: NDArray[np.float32],
    spacing: NDArray[np.float32],
    rows: NDArray[np.int32],
    scores: NDArray[np.int8],
    give_up: float,
) -> Scores:
    """The best scores (n,) of `curves` (n, 6), and the steps (n, 2) behind and ahead for them.

    `seed` (3,) is in voxels, and the columns of `frame` (3, 3) are one step along each axis, in
    voxels. `spacing` (3,) is the voxel size in mm; `rows` and `scores` are a `ScoreTable`'s. On
    each side the best length is the arg max of the running sum of eq. 3.
    """
    totals, lengths = np.zeros(len(curves)), np.zeros((len(curves), 2), np.int32)
    state, places = np.zeros(_ROWS * LANES, f32), np.empty(2 * LANES, np.int32)
    flat_rows, flat_scores = rows.ravel(), scores.ravel()
    limit = f32(give_up / (SCORE_UNIT * STEP_MM))
    for first in range(0, len(curves), LANES):
        for side in range(2):
            alive = _start(state, curves, first, seed)
            sign = f32(2 * side - 1)
            for step in range(1, MAX_STEPS + 1):
                u = sign * f32((step - 0.5) * STEP_MM / SCALE_MM)
                lanes = -(-alive // VECTOR) * VECTOR
                _advance(state, places, lanes, u, sign, frame, spacing, rows.shape)
                _accumulate(state, places, lanes, f32(step), flat_rows, flat_scores)
                if step % 3 == 0 or step == MAX_STEPS:
                    allowed = limit if step < MAX_STEPS else f32(0)
                    alive = _retire(state, places, alive, allowed, totals, lengths[:, side])
                    if not alive:
                        break
    return totals, lengths


def trace(curve: Floats, seed: Floats, frame: Floats, behind: int, ahead: int) -> Floats:
    """The points (behind + ahead + 1, 3), in RAS+ mm, of the curve with these coefficients (6,).

    `seed` (3,) is in RAS+ mm, and the columns of `frame` (3, 3) are unit world axes.
    """
    u = (np.arange(-behind, ahead) + 0.5) * STEP_MM / SCALE_MM
    azimuth, elevation = 2 * np.pi * curve.reshape(2, 3) @ [u**0, u, u**2]
    level = np.cos(elevation)
    tangents = np.column_stack(
        [level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)]
    )
    points = np.vstack([np.zeros(3), np.cumsum(STEP_MM * tangents @ frame.T, axis=0)])
    return points - points[behind] + seed


@kernel
def _start(state: Floats, curves: Floats, first: int, seed: Floats) -> int:
    count = min(LANES, len(curves) - first)
    for lane, curve in enumerate(curves[first : first + count]):
        for coefficient in range(6):
            state[np.uint64(coefficient * LANES + lane)] = curve[coefficient]
    for lane in range(count):
        state[_X + lane], state[_Y + lane], state[_Z + lane] = seed[0], seed[1], seed[2]
        state[_SUM + lane] = state[_BEST + lane] = state[_STEPS + lane] = 0
        state[_CURVE + lane] = first + lane
    return count


@kernel
def _advance(
    state: Floats,
    places: NDArray[np.int32],
    alive: int,
    u: np.float32,
    sign: np.float32,
    frame: Floats,
    spacing: Floats,
    shape: tuple[int, ...],
) -> None:
    """Take one step, and note the voxel at its middle and the cell of its direction."""
    xa, xb, xc = sign * frame[0, 0], sign * frame[0, 1], sign * frame[0, 2]
    ya, yb, yc = sign * frame[1, 0], sign * frame[1, 1], sign * frame[1, 2]
    za, zb, zc = sign * frame[2, 0], sign * frame[2, 1], sign * frame[2, 2]
    sx, sy, sz = spacing[0], spacing[1], spacing[2]
    for lane in range(alive):
        turn = u * (state[LANES + lane] + u * state[2 * LANES + lane])
        rise = u * (state[4 * LANES + lane] + u * state[5 * LANES + lane])
        state[_SUM + lane] -= f32(np.inf if turn * turn + rise * rise > f32(MAX_TURN**2) else 0)
        azimuth, tilt = state[lane] + turn, state[3 * LANES + lane] + rise
        level = _cosine(tilt)
        a, b = level * _cosine(azimuth), level * _cosine(azimuth - f32(0.25))
        c = _cosine(tilt - f32(0.25))
        dx, dy, dz = xa * a + xb * b + xc * c, ya * a + yb * b + yc * c, za * a + zb * b + zc * c
        i = _nearest(state[_X + lane] + f32(0.5) * dx, shape[0])
        j = _nearest(state[_Y + lane] + f32(0.5) * dy, shape[1])
        k = _nearest(state[_Z + lane] + f32(0.5) * dz, shape[2])
        state[_X + lane] += dx
        state[_Y + lane] += dy
        state[_Z + lane] += dz
        places[lane] = (i * np.int32(shape[1]) + j) * np.int32(shape[2]) + k
        places[LANES + lane] = direction_bin(dx * sx, dy * sy, dz * sz)


@kernel
def _accumulate(
    state: Floats,
    places: NDArray[np.int32],
    alive: int,
    step: np.float32,
    rows: NDArray[np.int32],
    scores: NDArray[np.int8],
) -> None:
    """Add each lane's score. The look-ups go first, alone, so that many run at once."""
    for lane in range(alive):
        row = rows[np.uint32(places[lane])]
        places[lane] = scores[np.uint64(row * BINS**2 + places[LANES + lane])]
    for lane in range(alive):
        total, best = state[_SUM + lane] + f32(places[lane]), state[_BEST + lane]
        steps = state[_STEPS + lane]
        state[_STEPS + lane] = step if total > best else steps
        state[_SUM + lane], state[_BEST + lane] = total, max(total, best)


@kernel
def _retire(
    state: Floats,
    places: NDArray[np.int32],
    alive: int,
    limit: np.float32,
    totals: Floats,
    lengths: NDArray[np.int32],
) -> int:
    """Record the curves that have fallen by `limit`, and fill their lanes from the end."""
    ended = np.uint64(0)
    for lane in range(alive):
        # Without a branch, which the processor could not predict.
        places[ended] = lane
        ended += np.uint64(state[_BEST + lane] - state[_SUM + lane] >= limit)
    for lane in places[:ended][::-1]:
        alive -= 1
        gap, last = np.uint64(lane), np.uint64(alive)
        curve = np.uint64(state[np.uint64(_CURVE) + gap])
        totals[curve] += state[np.uint64(_BEST) + gap] * SCORE_UNIT * STEP_MM
        lengths[curve] = state[np.uint64(_STEPS) + gap]
        for row in range(0, _ROWS * LANES, LANES):
            state[np.uint64(row) + gap] = state[np.uint64(row) + last]
    return alive


@kernel
def _nearest(coordinate: np.float32, size: int) -> np.int32:
    return np.int32(min(max(coordinate + f32(0.5), f32(0)), f32(size - 1)))


@kernel
def _cosine(turns: np.float32) -> np.float32:
    """cos(2 pi turns) to within 1e-4, as a polynomial that vectorises."""
    x = f32(0.25) - abs(turns - np.rint(turns))
    return x * (f32(6.2812803) + x * x * (f32(-41.095245) + x * x * f32(73.585515)))
