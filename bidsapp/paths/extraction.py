"""From one scan's bundles to its paths, each with a verdict on how far it can be trusted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, spatial

from bidsapp import polylines
from bidsapp.arrays import Booleans, Floats
from bidsapp.atlas import PathDefinition
from bidsapp.diffusion.tensor import TensorMaps, main_direction
from bidsapp.fibers import Fibers, Pieces
from bidsapp.images import Image, bounding_box
from bidsapp.paths.density import fiber_density
from bidsapp.paths.literal import literal_path
from bidsapp.paths.ridge import ridge_path
from bidsapp.registration.register import Registration

# A point is bridged if no fibre of the bundle passes within this distance, or a voxel if larger.
SUPPORT_MM = 3.0
# A path with a larger share of bridged points, or of its guide outside the brain mask, would
# be more guess than measurement.
MOST_BRIDGED = 0.5
MOST_UNMASKED = 0.1
# A path with a smaller share of its points in or beside its region has found another bundle.
LEAST_INSIDE = 0.5
# The guide is smoothed once it is in the scan, to take out the deformation's small ripples.
GUIDE_SMOOTHING_MM = 2.0
PIECE_MM = 1.0


@dataclass(frozen=True, eq=False)
class FoundPath:
    """A path's points in the scan and in the template, and the measures of its quality."""

    points: Floats
    template_points: Floats
    density: Floats
    bridged_fraction: float
    inside_fraction: float
    angle_deg: float


@dataclass(frozen=True)
class MissingPath:
    """A path that could not be found, and why."""

    reason: str


@dataclass(frozen=True, eq=False)
class Anatomy:
    """What is known of a scan before its paths: all on its own grid."""

    mask: Booleans
    seen: Booleans
    tensor: TensorMaps
    labels: Image
    registration: Registration


@dataclass(frozen=True, eq=False)
class Bundle:
    """One region's fibres, with what all the paths of that region share."""

    fibers: Fibers
    region: Image
    smoothing_mm: float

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

    def supports(self, points: Floats) -> Booleans:
        """Which of the points (n, 3) have a fibre of the bundle nearby."""
        reach = max(SUPPORT_MM, self.region.grid.voxel_size.max())
        nearby = self.pieces.near(points, reach).midpoints
        return np.isfinite(spatial.KDTree(nearby).query(points, distance_upper_bound=reach)[0])


def extract_path(
    definition: PathDefinition, bundle: Bundle, anatomy: Anatomy, *, literal: bool = False
) -> FoundPath | MissingPath:
    """Find one path, by the paper's `literal` search or else along the bundle's ridge."""
    registration, tensor = anatomy.registration, anatomy.tensor
    guide = registration.template_to_scan(definition.guide)
    if not Image(anatomy.seen, tensor.fa.grid).lookup(guide).all():
        return MissingPath("it runs outside the field of view")
    if Image(anatomy.mask, tensor.fa.grid).lookup(guide).mean() < 1 - MOST_UNMASKED:
        return MissingPath("it runs outside the brain mask")
    if not len(bundle.fibers):
        return MissingPath("no fibre runs through its region")

    if literal:
        crossed = bundle.counts.data > 0
        route = literal_path(bundle.density, crossed, bundle.region.data, guide[0], guide[-1])
        if route is None:
            return MissingPath("its fibres do not lead from one end to the other")
        even = polylines.resample(registration.scan_to_template(route), len(guide))
        points = registration.template_to_scan(even)
    else:
        guide = polylines.relax(guide, GUIDE_SMOOTHING_MM)
        foreign = Image((anatomy.labels.data > 0) & ~bundle.region.data, anatomy.labels.grid)
        points = ridge_path(guide, bundle.pieces, tensor, foreign)

    bridged = 1 - bundle.supports(points).mean()
    inside = bundle.surroundings.lookup(points).mean()
    if bridged > MOST_BRIDGED:
        return MissingPath(f"no fibre runs near {bridged:.0%} of it")
    if inside < LEAST_INSIDE and not literal:
        return MissingPath(f"{1 - inside:.0%} of it lies outside its region")
    cosines = (main_direction(tensor.tensor.sample(points)) * polylines.tangents(points)).sum(
        axis=1
    )
    angle = np.median(np.degrees(np.arccos(np.abs(cosines).clip(0, 1))))
    template_points = registration.scan_to_template(points)
    return FoundPath(points, template_points, bundle.density.sample(points), bridged, inside, angle)
