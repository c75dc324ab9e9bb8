"""The packaged atlas, and the traps in its sources."""

import numpy as np
import pytest


def voxels_of(atlas, name):
    return atlas.labels.data == next(r.index for r in atlas.regions if r.name == name)


def test_there_are_50_regions_and_67_paths_that_use_them_all(atlas):
    assert len(atlas.paths) == 67
    assert set(np.unique(atlas.labels.data)) == set(range(51))
    assert {path.region.index for path in atlas.paths} == set(range(1, 51))


def test_left_is_at_negative_x(atlas):
    sign = {"L": -1, "R": 1}
    for path in atlas.paths:
        if path.hemisphere:
            assert (sign[path.hemisphere] * path.guide[:, 0] > 0).all(), path.name
    for region in atlas.regions:
        if region.hemisphere:
            x = atlas.labels.grid.to_world(np.argwhere(atlas.labels.data == region.index))[:, 0]
            assert sign[region.hemisphere] * x.mean() > 3, region.name


@pytest.mark.parametrize(
    ("name", "least"), [("GCC", 0.65), ("SCC", 0.7), ("CGC_L", 0.5), ("CGC_R", 0.5)]
)
def test_the_template_is_bright_under_the_labels(atlas, name, least):
    assert atlas.template.data[voxels_of(atlas, name)].mean() > least


def test_every_guide_runs_inside_its_region(atlas):
    for path in atlas.paths:
        assert (atlas.labels.lookup(path.guide) == path.region.index).mean() > 0.9, path.name


@pytest.mark.parametrize(
    ("region", "axis"), [("BCC", 0), ("CGC_L", 1), ("SCR_R", 2), ("PLIC_L", 2)]
)
def test_paths_follow_the_fibres_and_not_the_long_axis(atlas, region, axis):
    chords = [p.guide[-1] - p.guide[0] for p in atlas.paths if p.region.name == region]
    assert {int(np.abs(chord).argmax()) for chord in chords} == {axis}


def test_the_two_sides_of_a_pair_start_at_the_same_end(atlas):
    ends = {path.name: (path.start, path.end) for path in atlas.paths}
    assert all(ends[name] == ends[name[:-1] + "R"] for name in ends if name.endswith("_L"))
