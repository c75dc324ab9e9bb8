"""The `skeleton` section, with figure 7 of Prasad et al. 2014."""

import numpy as np
import pandas as pd

from bidsapp.atlas import Atlas
from bidsapp.images import Image
from bidsapp.reports.figures import BrainFigure, Scale
from bidsapp.reports.findings import findings
from bidsapp.reports.html import Gallery, Section, render
from bidsapp.reports.results import summary_html, table_html
from bidsapp.reports.site_maps import label, site_maps
from bidsapp.results import POSITION, Measurements, Statistics, lines_of

METHODS = """\
For comparison, each scan was projected onto the skeleton of the cohort's mean FA, after TBSS (Smith
et al. 2006), at the {voxels:,} voxels that lie in the atlas's regions."""
# Through the cingulum, the corticospinal tract and the internal capsule, from the sites' centre.
SLICES_MM = np.array([7.0, -4.0, -2.0])


def skeleton_section(
    atlas: Atlas,
    mean_fa: Image,
    voxels: tuple[Measurements, Statistics],
    regions: tuple[Measurements, Statistics],
    paths: pd.DataFrame | None,
) -> Section:
    """`paths` has the mean paths' positions and the `value` of the same thing, if they were run."""
    gallery = Gallery("skeleton")
    maps = site_maps(*voxels)
    points = voxels[0].sites[POSITION].to_numpy()
    name = label(maps[0].metric)
    if maps[0].fits:
        values = maps[0].fits["selected"]["a2"]
        scale = Scale(f"Heritability a² of {name}")
    else:
        values = maps[0].summary["mean"]
        scale = Scale(f"Mean {name}", *values.quantile([0.01, 0.99]))
    colours = scale(values.to_numpy())
    overlay = np.zeros((*mean_fa.grid.shape, 4), np.float32)
    overlay.reshape(-1, 4)[mean_fa.grid.locate(points)] = colours
    picture = BrainFigure(atlas.template, scale=scale).slices(
        Image(0.7 * mean_fa.data, mean_fa.grid),
        points.mean(axis=0) + SLICES_MM,
        Image(overlay, mean_fa.grid),
    )
    figures = {"slices": gallery.add("slices", picture.figure)}
    if paths is not None:
        titles = f"Paths: {len(paths):,} points", f"Skeleton: {len(points):,} voxels"
        picture = BrainFigure(atlas.template, titles, scale).dots(points, colours, row=1, size=1.6)
        picture.lines(lines_of(paths), scale(paths["value"].to_numpy()))
        figures["beside"] = gallery.add("beside_paths", picture.figure)

    descriptions = {region.name: region.description for region in atlas.regions}
    html = render(
        "sections/skeleton.html",
        figures=figures,
        label=scale.label,
        medians=None if paths is None else (paths["value"].median(), values.median()),
        summary=summary_html(maps, voxels[1], gallery),
        regions=table_html(site_maps(*regions), descriptions, "Region"),
    )
    found = findings(maps, voxels[1], "voxel")
    return Section(
        "skeleton", "Skeleton", found, html, METHODS.format(voxels=len(points)), gallery.files
    )
