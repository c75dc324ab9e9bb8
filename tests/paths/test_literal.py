import numpy as np

from bidsapp.images import Grid, Image
from bidsapp.paths.density import fiber_density
from bidsapp.paths.literal import literal_path
from tests.phantoms import fibers_of, line

GRID = Grid((30, 20, 5), np.eye(4))
START, END = np.array([2.0, 5, 2]), np.array([27.0, 5, 2])
NOWHERE = np.zeros(GRID.shape, bool)


def path_of(lines, region=NOWHERE):
    density = fiber_density(fibers_of(*lines), GRID)
    return literal_path(Image(density, GRID), density > 0, region, START, END)


def test_a_fibre_counts_once_in_a_voxel():
    there_and_back = np.vstack([line(START, END), line(END, START)])
    density = fiber_density(fibers_of(there_and_back, line(START, END, 2)), GRID)
    assert (density[2:28, 5, 2] == 2).all()
    assert density.sum() == 2 * 26


def test_the_path_takes_the_dense_detour_over_the_sparse_short_cut():
    detour = np.array([START, [10, 13, 2], [19, 13, 2], END])
    path = path_of([line(START, END), *[detour] * 10])
    assert path[len(path) // 2, 1] > 12
    np.testing.assert_allclose(path[[0, -1]], [START, END], atol=1e-9)


def test_edges_of_zero_cost_are_still_edges():
    np.testing.assert_allclose(path_of([line(START, END)] * 3)[:, 1:] - [5, 2], 0, atol=1e-9)


def test_a_gap_is_bridged_through_the_region_or_not_at_all():
    halves = [line(START, [12, 5, 2]), line([18, 5, 2], END)]
    region = NOWHERE.copy()
    region[:, 3:8] = True
    np.testing.assert_allclose(path_of(halves, region)[:, 1:] - [5, 2], 0, atol=1e-9)
    assert path_of(halves) is None
