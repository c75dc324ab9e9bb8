"""The `paths` section of the group's report."""

import numpy as np

from bidsapp.atlas import Atlas
from bidsapp.reports.charts import chart
from bidsapp.reports.figures import paths_figure
from bidsapp.reports.group import findings, mean_and_sd, selected_fits
from bidsapp.reports.html import embed, render
from bidsapp.results import POSITION, Measurements, Statistics, by_path

# The axis of each metric's charts. Diffusivities are in mm^2/s.
LIMITS = {"fa": (0, 1), "gfa": (0, 1), "md": (0, 2e-3), "rd": (0, 2e-3), "ad": (0, 3e-3)}


def paths_section(
    atlas: Atlas, measurements: Measurements, statistics: Statistics, metric: str
) -> str:
    mean, sd = mean_and_sd(measurements.values[metric])
    sites = measurements.sites.assign(mean=mean, low=mean - sd, high=mean + sd)
    found = sites[sites["n"] > 0]
    lines = by_path(found, POSITION)
    profiles = {
        name: chart(values[:, 0], LIMITS[metric], (values[:, 1], values[:, 2]))
        for name, values in by_path(found, ["mean", "low", "high"]).items()
    }

    heritability_charts, heritability_map = {}, None
    if (fits := selected_fits(statistics, sites, metric)) is not None:
        a2 = by_path(fits, ["a2", "a2_low", "a2_high"])
        heritability_charts = {
            name: chart(values[:, 0], (0, 1), (values[:, 1], values[:, 2]))
            for name, values in a2.items()
            if np.isfinite(values).any()
        }
        shares, label = [a2[name][:, 0] for name in lines], f"Heritability of {metric.upper()}"
        heritability_map = embed(paths_figure(atlas.template, list(lines.values()), shares, label))

    return render(
        "paths_section.html",
        atlas=atlas,
        metric=metric,
        counts=sites.groupby("path")["n"].first().to_dict(),
        mean_paths=embed(paths_figure(atlas.template, list(lines.values()))),
        heritability_map=heritability_map,
        profiles=profiles,
        heritability_charts=heritability_charts,
        **findings(statistics),
    )
