"""What a path is found from: the scan's anatomy, and one region's bundle of fibres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, spatial

from bidsapp.arrays import Booleans, Floats
from bidsapp.bundles.regions import LEAST_LENGTH_MM
from bidsapp.diffusion.tensor import TensorMaps
from bidsapp.fibers import Fibers, Pieces
from bidsapp.images import Image, bounding_box
from bidsapp.paths.density import CORRIDOR_HALF_WIDTH_MM, fiber_density
from bidsapp.paths.sampling import SECTION_SIGMAS_MM, Kernel
from bidsapp.registration.register import Registration
from bidsapp.registration.transforms import Warp

# A point is bridged if no fibre of the bundle passes within this distance, or a voxel if larger.
SUPPORT_MM = 3.0
PIECE_MM = 1.0
# Fibres this near a region (mm) steer its `density` paths too, if no other region claims them.
MARGIN_MM = 3.0
# Blurred by this FWHM, twice a small lesion's width, a deformation no longer bends around one.
STEADY_SMOOTHING_MM = 20.0
# Where the template is empty, a section keeps its plain Gaussian weights.
LEAST_TEMPLATE_FA = 0.01


@dataclass(frozen=True, eq=False)
class Anatomy:
    """What is known of a scan before its paths. All but the `template` (FA) is on its own grid.

    `mask` is its brain, and `seen` its field of view.
    """

    mask: Booleans
    seen: Booleans
    tensor: TensorMaps
    labels: Image
    registration: Registration
    template: Image

    @cached_property
    def fa_scale(self) -> float:
        """The scan's FA over the template's, in the atlas's regions: it depends on the protocol."""
        labelled = self.labels.data > 0
        points = self.labels.grid.to_world(np.argwhere(labelled))
        expected = self.template.sample(self.registration.scan_to_template(points))
        return float(np.median(self.tensor.fa.data[labelled]) / max(np.median(expected), 1e-6))

    @cached_property
    def steady_warp(self) -> Warp:
        """The transform from the template into the scan, without its fine deformation."""
        warp = self.registration.template_to_scan
        return Warp(warp.affine, warp.displacement.smoothed(STEADY_SMOOTHING_MM))

    def section(self, guide: Floats, path: Floats, smoothing_mm: float) -> Kernel:
        """The weights about a path (n, 3), shaped as the template's bundle is about its guide.

        The shape moves with the path. It keeps a thin bundle's flanks out of the mean, and does
        not depend on the values that it weighs.
        """
        kernel = Kernel.about(path, SECTION_SIGMAS_MM, smoothing_mm)
        about_guide = kernel.points + (self.registration.template_to_scan(guide) - path)[:, None]
        fa = self.template.sample(self.registration.scan_to_template(about_guide.reshape(-1, 3)))
        return kernel.drawn_to(np.maximum(fa, LEAST_TEMPLATE_FA).reshape(kernel.weights.shape))


@dataclass(frozen=True, eq=False)
class Bundle:
    """One region's fibres out of the whole `tractogram`, with what all the region's paths share."""

    fibers: Fibers
    region: Image
    smoothing_mm: float
    tractogram: Pieces

    @cached_property
    def pieces(self) -> Pieces:
        """The fibres, cut into short straight pieces."""
        return self.fibers.pieces(PIECE_MM)

    @cached_property
    def counts(self) -> Image:
        """The fibres that cross each voxel."""
        return Image(fiber_density(self.fibers, self.region.grid), self.region.grid)

    @cached_property
    def density(self) -> Image:
        """The `counts`, smoothed."""
        return self.counts.smoothed(self.smoothing_mm)

    @cached_property
    def surroundings(self) -> Image:
        """The region and the voxels that touch it."""
        near = self.region.cropped(bounding_box(self.region.data, margin=1))
        return Image(ndimage.binary_dilation(near.data, np.ones((3, 3, 3))), near.grid)

    def with_margin(self, guide: Floats, labels: Image) -> Pieces:
        """The bundle near a guide (n, 3), if its region is widened into the unlabelled voxels.

        A region that is registered a little off would else cut the far side off its bundle.
        """
        size = self.region.grid.voxel_size
        box = bounding_box(self.region.data, margin=int(MARGIN_MM / size.min()) + 1)
        distance = ndimage.distance_transform_edt(~self.region.data[box], size)
        wide = (distance == 0) | ((distance < MARGIN_MM + 0.01) & (labels.data[box] == 0))
        near = self.tractogram.near(guide, CORRIDOR_HALF_WIDTH_MM)
        inside = Image(wide, labels.grid.cropped(box)).lookup(near.midpoints)
        lengths = np.bincount(near.owners, near.lengths * inside)
        return near.select(lengths[near.owners] > LEAST_LENGTH_MM)

    def supports(self, points: Floats) -> Booleans:
        """Which of the points (n, 3) have a fibre of the bundle nearby."""
        reach = max(SUPPORT_MM, self.region.grid.voxel_size.max())
        nearby = self.pieces.near(points, reach).midpoints
        return np.isfinite(spatial.KDTree(nearby).query(points, distance_upper_bound=reach)[0])
