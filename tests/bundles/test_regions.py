import numpy as np

from bidsapp.bundles.regions import bundles_by_region
from bidsapp.images import Grid, Image
from tests.phantoms import fibers_of, line


def test_a_fibre_joins_each_region_it_runs_in_but_none_it_grazes():
    labels = np.zeros((40, 10, 10), int)
    labels[:15, 4:7], labels[20:, 4:7] = 1, 2
    through_both = line([0, 5, 5], [39, 5, 5], 3)
    across_first = line([5, 0, 5], [5, 9, 5])
    inside_second = line([22, 5, 2], [30, 5, 2])
    beyond_image = line([60, 5, 5], [90, 5, 5])
    fibers = fibers_of(through_both, across_first, inside_second, beyond_image)
    bundles = bundles_by_region(fibers, Image(labels, Grid(labels.shape, np.eye(4))), [1, 2, 3])
    assert {k: v.tolist() for k, v in bundles.items()} == {1: [0], 2: [0, 2], 3: []}
