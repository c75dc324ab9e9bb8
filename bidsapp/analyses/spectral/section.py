"""The `spectral` section, with figures like 2 and 3 of O'Donnell and Westin 2005."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bidsapp.arrays import Integers
from bidsapp.atlas import Atlas
from bidsapp.fibers import Fibers
from bidsapp.reports.figures import BrainFigure
from bidsapp.reports.findings import findings
from bidsapp.reports.html import Gallery, Section, counted, render
from bidsapp.reports.results import summary_html, table_html
from bidsapp.reports.site_maps import site_maps
from bidsapp.results import Measurements, Statistics

METHODS = """\
All scans' fibres were embedded together by normalised cuts of their Hausdorff affinities, {how},
and grouped into {clusters} clusters by k-means (O'Donnell and Westin 2005)."""
# The second figure shows the clusters whose suggested names start so.
SHOWN_ALONE = ("CG", "CST", "UNC", "SLF")


def spectral_section(
    atlas: Atlas,
    measurements: Measurements,
    statistics: Statistics,
    examples: Mapping[str, tuple[Fibers, dict[str, Integers]]],
    person: Integers,
    sample: int | None,
) -> Section:
    """`sample` is the size of the Nystrom sample, or None if a saved model was used."""
    gallery = Gallery("spectral")
    sites = measurements.sites
    maps = site_maps(measurements, statistics)
    names, figures = sites["suggested_name"].fillna(""), {}
    for kind, shown in {"all": sites, "chosen": sites[names.str.startswith(SHOWN_ALONE)]}.items():
        if len(shown):
            picture = BrainFigure(atlas.template, list(examples))
            for row, (fibers, groups) in enumerate(examples.values()):
                parts = [fibers.select(groups.get(name, person[:0])) for name in shown["path"]]
                colours = (
                    shown[["red", "green", "blue"]]
                    .to_numpy()
                    .repeat([len(p.points) for p in parts], axis=0)
                )
                picture.fibers(Fibers.joined(parts), colours, row=row)
            figures[kind] = gallery.add(kind, picture.figure)

    found_in = pd.DataFrame(measurements.values["length_mm"]).groupby(person).count()
    in_everyone = (found_in > 0).all().sum()
    titles = dict(zip(sites["path"], names, strict=True))
    html = render(
        "sections/spectral.html",
        figures=figures,
        summary=summary_html(maps, statistics, gallery),
        table=table_html(maps, titles, "Cluster"),
    )
    found = [
        *findings(maps, statistics, "cluster"),
        f"{in_everyone} of {counted(len(sites), 'cluster')} were measured in all "
        f"{counted(len(np.unique(person)), 'person', 'people')}, and {(names != '').sum()} "
        "resemble a named tract.",
    ]
    how = (
        f"approximated from {sample:,} sampled fibres"
        if sample
        else "with a model that was fitted earlier"
    )
    return Section(
        "spectral",
        "Spectral clusters",
        found,
        html,
        METHODS.format(how=how, clusters=len(sites)),
        gallery.files,
    )
