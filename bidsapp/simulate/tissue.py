"""The brain that every simulated person starts from, in template space."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, spatial

from bidsapp import polylines
from bidsapp.arrays import Floats, Integers
from bidsapp.atlas import Atlas
from bidsapp.diffusion.tensor import TensorMaps, main_direction
from bidsapp.images import Grid, Image, unmask
from bidsapp.registration.transforms import Warp

SPACING_MM = 1.5
# The template comes from research scans at 1.25 mm. Scaled down, its FA is that of an ordinary
# scan, and leaves room below one for people to differ.
FA_SCALE = 0.85
BRAIN_FA = 0.03
# The template's FA stands in for the kind of tissue: fluid, grey matter and white matter, with
# the brightness of each at b0 and its mean diffusivity in mm^2/s.
KIND_FA = (0.07, 0.12, 0.3)
KIND_BRIGHTNESS = (2.5, 1.4, 1.0)
KIND_MD = (3e-3, 0.85e-3, 0.72e-3)
# A path's deviation of FA fills its region, and fades over this distance outside it.
FADE_MM = 2.0
FA_RANGE = (0.0, 0.95)
# In a lesion this share of the tissue has become isotropic, with this diffusivity (mm^2/s). The
# damage fades out over the width of its edge.
LESION_SHARE, LESION_MD, LESION_EDGE_MM = 0.7, 1.1e-3, 2.0


@dataclass(frozen=True, eq=False)
class Tissue:
    """Cylindrically symmetric tensors on one grid.

    `s0` is the b0 signal, 1 in white matter; `md` is in mm^2/s; `direction` (x, y, z, 3) is the
    principal eigenvector in world axes.
    """

    s0: Image
    fa: Image
    md: Image
    direction: Image


class Territories:
    """Assigns every voxel to a point of the atlas's paths, whose FA it follows.

    `points` (n, 3), in RAS+ mm, and `tangents` (n, 3) list all paths end to end. `owner` (x, y, z)
    indexes them, and `weight` (x, y, z) fades from one to zero outside the paths' regions.
    """

    def __init__(self, atlas: Atlas) -> None:
        self.grid = atlas.template.grid.with_spacing(SPACING_MM)
        self.points = np.concatenate([path.guide for path in atlas.paths])
        self.tangents = np.concatenate([polylines.tangents(path.guide) for path in atlas.paths])
        regions = np.concatenate([[path.region.index] * len(path.guide) for path in atlas.paths])
        centers = self.grid.centers()
        labels, owner = atlas.labels.lookup(centers), np.full(self.grid.shape, -1)
        for region in np.unique(regions):
            own, inside = np.flatnonzero(regions == region), labels == region
            owner[inside] = own[spatial.KDTree(self.points[own]).query(centers[inside])[1]]
        distance, nearest = ndimage.distance_transform_edt(
            owner < 0, SPACING_MM, return_indices=True
        )
        self.owner: Integers = owner[tuple(nearest)]
        self.weight: Floats = np.exp(-((distance / FADE_MM) ** 2) / 2)

    def plant(self, tissue: Tissue, deviations: Floats) -> Tissue:
        """Add `deviations` (n,) of FA, one for each path point, to the voxels that it owns."""
        fa = np.clip(tissue.fa.data + self.weight * deviations[self.owner], *FA_RANGE)
        return replace(tissue, fa=Image(fa, self.grid))


def tissue_from_atlas(atlas: Atlas, territories: Territories) -> Tissue:
    """FA from the template, with every voxel's fibres parallel to the nearest path."""
    grid = territories.grid
    fa = atlas.template.resampled(grid).data
    brain = ndimage.binary_fill_holes(fa > BRAIN_FA)
    return Tissue(
        s0=Image(brain * np.interp(fa, KIND_FA, KIND_BRIGHTNESS), grid),
        fa=Image(FA_SCALE * fa, grid),
        md=Image(np.interp(fa, KIND_FA, KIND_MD), grid),
        direction=Image(territories.tangents[territories.owner], grid),
    )


def tissue_from_scan(b0: Image, tensor: TensorMaps, template_to_scan: Warp, grid: Grid) -> Tissue:
    """A real scan's own maps, carried to the template. `b0` is zero outside the brain."""
    s0, fa, md = (template_to_scan.pull(image, grid) for image in (b0, tensor.fa, tensor.md))
    brain = s0.data > 0
    points = grid.centers()[brain]
    axes = main_direction(tensor.tensor.sample(template_to_scan(points)))
    direction = unmask(template_to_scan.pull_directions(points, axes), brain)
    white_matter = np.median(s0.data[fa.data > 0.4])
    return Tissue(Image(s0.data / white_matter, grid), fa, md, Image(direction, grid))


def with_lesions(tissue: Tissue, centers: Floats, diameter_mm: float) -> Tissue:
    """The tissue with a ball of lower FA and higher MD about each of the centres (n, 3)."""
    grid = tissue.fa.grid
    distance = spatial.KDTree(centers).query(grid.centers(), distance_upper_bound=diameter_mm)[0]
    edge = diameter_mm / 2 + np.array([-0.5, 0.5]) * LESION_EDGE_MM
    damaged = np.interp(distance, edge, (LESION_SHARE, 0))
    md = tissue.md.data + damaged * np.maximum(LESION_MD - tissue.md.data, 0)
    return replace(tissue, fa=Image((1 - damaged) * tissue.fa.data, grid), md=Image(md, grid))
