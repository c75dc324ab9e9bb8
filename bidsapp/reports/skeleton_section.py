"""The `skeleton` section of the group's report."""

from bidsapp.atlas import Atlas
from bidsapp.images import Image
from bidsapp.reports.figures import voxels_figure
from bidsapp.reports.group import findings, mean_and_sd, selected_fits
from bidsapp.reports.html import embed, render
from bidsapp.results import POSITION, Measurements, Statistics


def skeleton_section(
    atlas: Atlas,
    mean_fa: Image,
    voxels: tuple[Measurements, Statistics],
    regions: tuple[Measurements, Statistics],
    metric: str,
) -> str:
    sites, statistics = voxels[0].sites, voxels[1]
    points = sites[POSITION].to_numpy()
    if (fits := selected_fits(statistics, sites, metric)) is not None:
        shares, label = fits["a2"].to_numpy(), f"Heritability of {metric.upper()}"
    else:
        shares, label = mean_fa.lookup(points), "Mean FA"

    means, region_statistics = regions
    mean, sd = mean_and_sd(means.values[metric])
    table = means.sites.assign(mean=mean, sd=sd)
    if (region_fits := selected_fits(region_statistics, table, metric)) is not None:
        table = table.merge(region_fits)
    return render(
        "skeleton_section.html",
        metric=metric,
        count=len(sites),
        label=label,
        picture=embed(voxels_figure(atlas, mean_fa, points, shares, label)),
        regions=table.to_dict("records"),
        descriptions={region.name: region.description for region in atlas.regions},
        has_twins=region_fits is not None,
        **findings(statistics),
    )
