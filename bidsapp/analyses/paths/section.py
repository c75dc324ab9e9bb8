"""The `paths` section, with figures 4 to 6 of Prasad et al. 2014."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bidsapp.arrays import Integers
from bidsapp.atlas import Atlas
from bidsapp.fibers import Fibers
from bidsapp.reports.figures import DISTINCT, BrainFigure, Scale
from bidsapp.reports.findings import findings
from bidsapp.reports.html import Gallery, Section, counted, render
from bidsapp.reports.profile_figure import profile_figure
from bidsapp.reports.results import explorer_html, summary_html
from bidsapp.reports.site_maps import UNITS, SiteMaps, label
from bidsapp.results import Statistics, lines_of

METHODS = """\
Each path was averaged over the cohort as the Karcher mean of its square-root velocity shapes in
template space, and the scans' points were matched to that mean by elastic warping (Prasad et al.
2014), giving {points:,} points on {paths} paths."""


def paths_section(
    atlas: Atlas,
    sites: pd.DataFrame,
    maps: list[SiteMaps],
    statistics: Statistics,
    scans: Sequence[Fibers],
    retests: Integers,
) -> Section:
    """`scans` holds each scan's paths in template space, and `retests` pairs of them."""
    gallery = Gallery("paths")
    first = maps[0]
    found = sites["x"].notna().to_numpy()
    about = {
        path.name: {"title": path.region.description, "start": path.start, "end": path.end}
        for path in atlas.paths
    }
    means = lines_of(sites[found])
    everyone = Fibers.joined(scans)
    figures = {
        "means": gallery.add("means", BrainFigure(atlas.template).lines(means).figure, vector=True),
        "everyone": gallery.add("all_scans", BrainFigure(atlas.template).fibers(everyone).figure),
        "profiles": gallery.add(
            first.metric, profile_figure(first, about, UNITS.get(first.metric, "")), vector=True
        ),
    }
    if len(retests):
        repeats = [scans[scan] for scan in retests.ravel().tolist()]
        person = np.repeat(np.arange(len(repeats)) // 2, [len(scan.points) for scan in repeats])
        picture = BrainFigure(atlas.template).fibers(
            Fibers.joined(repeats), DISTINCT[person % len(DISTINCT)], width=2
        )
        figures["repeats"] = gallery.add("repeat_scans", picture.figure)
    if first.fits:
        scale = Scale(f"Heritability a² of {label(first.metric)}")
        colours = scale(first.fits["selected"]["a2"].to_numpy()[found])
        picture = BrainFigure(atlas.template, scale=scale).lines(means, colours)
        figures["heritability"] = gallery.add("heritability", picture.figure, vector=True)

    html = render(
        "sections/paths.html",
        explorer=explorer_html(maps, sites, about),
        summary=summary_html(maps, statistics, gallery),
        figures=figures,
        scans=len(scans),
        retests=len(retests),
    )
    typical = np.median([len(paths) for paths in scans])
    measured = (
        f"{len(means)} of the atlas's {len(atlas.paths)} paths were found, with "
        f"{counted(found.sum(), 'point')}; a typical scan has {typical:.0f}."
    )
    methods = METHODS.format(points=found.sum(), paths=len(means))
    return Section(
        "paths", "Paths", [*findings(maps, statistics), measured], html, methods, gallery.files
    )
