"""The pictures of the reports."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from bidsapp.arrays import Floats
from bidsapp.atlas import Atlas
from bidsapp.diffusion.tensor import main_direction
from bidsapp.images import Image
from bidsapp.reports.views import VIEWS, WIDTH_INCHES, three_views
from bidsapp.results import ScanResult

# Where the slices lie, from the centre of the atlas's labels (x, y, z in mm): through the
# cingulum, the corticospinal tract and the internal capsule.
SLICE_OFFSETS_MM = np.array([7.0, -4.0, -2.0])
# Okabe and Ito's orange and sky blue, which stay apart in every kind of colour blindness.
OUTLINE, MASK_OUTLINE = "#e69f00", "#56b4e9"
NO_VALUE = "#777777"
SHARES = colormaps["viridis"].with_extremes(bad=NO_VALUE)


def slice_positions(atlas: Atlas) -> Floats:
    return (
        atlas.labels.grid.to_world(np.argwhere(atlas.labels.data).mean(axis=0)) + SLICE_OFFSETS_MM
    )


def registration_figure(scan: ScanResult, atlas: Atlas) -> Figure:
    """The scan in template space: FA under the atlas's and the mask's outlines, and colour FA."""
    grid, positions = atlas.template.grid, slice_positions(atlas)
    figure, (top, bottom) = three_views(grid, rows=2)
    for view, gray, colour in zip(VIEWS, top, bottom, strict=True):
        plane = view.plane(grid, positions[view.depth])
        in_scan = scan.template_to_scan(plane)
        fa = scan.fa.sample(in_scan)
        view.show(gray, grid, fa)
        outlines = {
            OUTLINE: atlas.labels.lookup(plane) > 0,
            MASK_OUTLINE: scan.mask.sample(in_scan),
        }
        for ink, inside in outlines.items():
            if inside.min() < 0.5 < inside.max():
                gray.contour(inside, [0.5], colors=ink, linewidths=0.7, extent=view.extent(grid))
        axes = main_direction(scan.tensor.sample(in_scan)).reshape(-1, 3)
        axes = scan.template_to_scan.pull_directions(plane.reshape(-1, 3), axes)
        view.show(
            colour, grid, (1.3 * fa[..., None] * np.abs(axes).reshape(plane.shape)).clip(0, 1)
        )
    return figure


def paths_figure(
    template: Image,
    lines: Sequence[Floats],
    shares: Sequence[Floats] | None = None,
    label: str = "",
) -> Figure:
    """Lines over the template's shadow, coloured by direction or by a share from 0 to 1."""
    figure, (panels,) = three_views(template.grid)
    segments = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
    if shares is None:
        steps = np.abs(segments[:, 1] - segments[:, 0])
        colours = 0.15 + 0.85 * steps / np.maximum(steps.max(axis=1, keepdims=True), 1e-9)
    else:
        colours = SHARES(np.concatenate([(share[:-1] + share[1:]) / 2 for share in shares]))
        _add_scale(figure, label)
    for view, axes in zip(VIEWS, panels, strict=True):
        shadow = template.data.mean(axis=view.depth).T
        view.show(axes, template.grid, shadow, vmax=2.2 * shadow.max())
        order = np.argsort(segments[:, 0, view.depth])
        flat = segments[order][..., [view.across, view.up]]
        axes.add_collection(
            LineCollection(list(flat), colors=colours[order], linewidths=2.2, capstyle="round")
        )
    return figure


def voxels_figure(
    atlas: Atlas, background: Image, points: Floats, shares: Floats, label: str
) -> Figure:
    """Shares from 0 to 1 at some voxels of the background, in three slices through it."""
    grid, positions = background.grid, slice_positions(atlas)
    figure, (panels,) = three_views(grid)
    colours = np.zeros((*grid.shape, 4))
    colours.reshape(-1, 4)[grid.locate(points)] = SHARES(shares)
    for view, axes in zip(VIEWS, panels, strict=True):
        plane = view.plane(grid, positions[view.depth])
        view.show(axes, grid, background.sample(plane), vmax=1.3)
        view.show(axes, grid, Image(colours, grid).lookup(plane))
    _add_scale(figure, label)
    return figure


def motion_figure(motion: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(WIDTH_INCHES, 2.2))
    spacing = {"left": 0.07, "right": 0.99, "bottom": 0.22, "top": 0.95}
    kinds = {"trans": "Shift (mm)", "rot": "Rotation (degrees)"}
    for axes, (kind, label) in zip(
        figure.subplots(1, 2, gridspec_kw=spacing), kinds.items(), strict=True
    ):
        for axis, ink in zip("xyz", (OUTLINE, MASK_OUTLINE, "black"), strict=True):
            axes.plot(motion["volume"], motion[f"{kind}_{axis}"], color=ink, label=axis)
        reach = max(2.0, 1.1 * motion.filter(like=kind).abs().to_numpy().max())
        axes.set(xlabel="Volume", ylabel=label, ylim=(-reach, reach))
        axes.locator_params(axis="x", integer=True)
        axes.legend(ncols=3, frameon=False, loc="upper left")
    return figure


def _add_scale(figure: Figure, label: str) -> None:
    place = figure.add_axes((0.76, 0.07, 0.2, 0.025))
    figure.colorbar(ScalarMappable(Normalize(0, 1), SHARES), place, orientation="horizontal")
    place.tick_params(colors="white", labelsize=8)
    place.set_title(label, color="white", size=9, pad=3)
