"""The `sheets` analysis: tracts as medial surfaces (Yushkevich et al. 2008)."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.analyses.shape.files import mask_files, read_tract_mask
from bidsapp.analyses.sheets.section import sheets_section
from bidsapp.analyses.template.measuring import (
    TENSOR,
    TO_ATLAS,
    log_tensors,
    study_template,
    transform_file,
)
from bidsapp.arrays import Floats
from bidsapp.atlas import Atlas
from bidsapp.bundles.named import named_tracts
from bidsapp.compiled import in_threads
from bidsapp.diffusion.tensor import eigenvalues, fractional_anisotropy
from bidsapp.errors import BadDataError
from bidsapp.execution.progress import progress
from bidsapp.execution.reuse import measure_once
from bidsapp.images import Image
from bidsapp.io.atlases.tract_rules import TRACTS, read_tracts
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.measurements import read_matrices, write_matrices
from bidsapp.io.derivatives.sidecars import (
    Provenance,
    remove_with_sidecar,
    with_sidecars,
    write_table,
)
from bidsapp.io.files import checksum, remove
from bidsapp.io.formats.gifti import read_triangles, write_surface, write_vertex_values
from bidsapp.io.formats.nifti import read_image, write_image
from bidsapp.io.formats.tsv import read_tsv
from bidsapp.io.formats.warps import read_warp
from bidsapp.reports.html import Section
from bidsapp.reports.site_maps import site_maps
from bidsapp.results import POSITION, Measurements, Statistics
from bidsapp.settings import GroupSettings
from bidsapp.sheets.fitting import Fit, fit_sheet
from bidsapp.sheets.segmentation import tract_mask
from bidsapp.sheets.spokes import MEASURES, XI, across_spokes
from bidsapp.tracking.peaks import tensor_peaks
from bidsapp.tracking.streamline import TrackingRules, track_peaks
from bidsapp.workflows.group.gathering import Cohort
from bidsapp.workflows.statistics.engine import run_statistics
from bidsapp.workflows.statistics.study import Study

log = logging.getLogger(__name__)

# The paper's angle and thresholds of FA (section 3.3).
TRACKING = TrackingRules(step_mm=1.0, max_angle_deg=45, seed_fa=0.2, stop_fa=0.15, min_length_mm=40)
FIBERS, MASK_SPACING_MM = 100_000, 1.0


def analyse_sheets(cohort: Cohort, study: Study, settings: GroupSettings) -> Section:
    folder, given = settings.group_folder / "sheets", settings.tract_masks
    if not given:
        read_tracts(settings.atlas, cohort.atlas)
    sources = mask_files(given) if given else {"rules": settings.atlas / TRACTS}
    template = study_template(cohort, settings)
    tracts = {name: checksum(path) for name, path in sources.items()}
    made_by = cohort.made_with(
        template=checksum(template / TENSOR), tracts=tracts, random_seed=settings.random_seed
    )
    measure_once(
        settings.group_folder,
        "sheets",
        made_by,
        partial(_measure, cohort, template, settings, made_by),
    )

    wanted = [
        name
        for metric in cohort.diffusion_metrics
        for name in MEASURES
        if name.startswith(f"{metric}_")
    ]
    measurements = read_matrices(folder, wanted or MEASURES[:2])
    sites = measurements.sites
    rows = sites.groupby("path", sort=False).indices
    triangles = np.vstack(
        [own[read_triangles(_surface(folder, str(name), "medial"))] for name, own in rows.items()]
    )
    measurements = replace(measurements, edges=triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    statistics = run_statistics(measurements, study, folder, made_by)

    maps = site_maps(measurements, statistics)
    values = {"thickness_mm": sites["thickness_mm"].to_numpy()}
    values |= {
        f"{one.metric}_{name}": column for one in maps for name, column in one.flat().items()
    }
    for stale in folder.glob("*_results.shape.gii"):
        remove(stale)
    for name, own in rows.items():
        write_vertex_values(
            folder / f"{name}_results.shape.gii", {k: v[own] for k, v in values.items()}
        )
    if (clusters := _clusters(statistics, sites)) is None:
        remove_with_sidecar(folder / "clusters.tsv")
    else:
        write_table(folder / "clusters.tsv", clusters, study.provenance(made_by))
    fits = read_tsv(folder / "fit.tsv", ["tract", "status", "reason"])
    return sheets_section(
        sites, triangles, maps, statistics, fits, clusters, from_masks=bool(given)
    )


def _measure(
    cohort: Cohort, template: Path, settings: GroupSettings, made_by: Provenance
) -> list[Path]:
    folder = settings.group_folder / "sheets"
    masks = dict(_masks(template, cohort.atlas, settings))
    fits, written = {}, []
    rows: list[dict[str, object]] = []
    with progress("Fitting sheets", len(masks)) as advance:
        for name, fit in zip(masks, in_threads(_fit, masks.values(), settings.nprocs), strict=True):
            write_image(path := folder / f"{name}_mask.nii.gz", masks[name])
            written.append(path)
            if isinstance(fit, str):
                log.warning("%s has no sheet: %s.", name, fit)
                rows.append({"tract": name, "status": "missing", "reason": fit})
            else:
                fits[name] = fit
                rows.append({"tract": name, "status": "ok", "reason": None, **fit.figures()})
                written += _write_surfaces(folder, name, fit)
            advance(1)
    if not fits:
        raise BadDataError(
            f"Not one tract gave a sheet.\nLook at the masks in {folder}, over {template / TENSOR}."
        )
    write_table(folder / "fit.tsv", pd.DataFrame(rows), made_by)

    sites = pd.concat([_sites(name, fit) for name, fit in fits.items()], ignore_index=True)
    points = np.hstack([fit.sheet.interior(XI)[:, : len(fit.coarser.uv)] for fit in fits.values()])

    def sample(files: ScanFiles) -> Floats:
        return across_spokes(
            log_tensors(files).sample(read_warp(transform_file(template, files))(points))
        )

    values = np.stack(
        list(cohort.each_scan("Sampling along the spokes", sample, settings.nprocs)), axis=1
    )
    measurements = Measurements(sites, dict(zip(MEASURES, values, strict=True)))
    tables = [folder / "fit.tsv", *write_matrices(folder, measurements, cohort.identities, made_by)]
    return written + with_sidecars(tables)


def _masks(template: Path, atlas: Atlas, settings: GroupSettings) -> Iterator[tuple[str, Image]]:
    tensor = read_image(template / TENSOR)
    grid = tensor.grid.with_spacing(MASK_SPACING_MM)
    if settings.tract_masks:
        yield from (
            (name, read_tract_mask(path, grid))
            for name, path in mask_files(settings.tract_masks).items()
        )
        return
    log.info("Tracking in the template")
    fa = Image(fractional_anisotropy(eigenvalues(tensor.data)), tensor.grid)
    options = {"random_seed": settings.random_seed, "threads": settings.nprocs}
    fibers = track_peaks(tensor_peaks(tensor, fa.data > 0), fa, FIBERS, TRACKING, **options)
    sheets = [tract for tract in read_tracts(settings.atlas, atlas) if tract.is_sheet]
    in_atlas = fibers.moved(read_warp(template / TO_ATLAS))
    for name, members in named_tracts(in_atlas, atlas.labels, sheets).items():
        yield name, tract_mask(fibers.select(members), grid)


def _fit(mask: Image) -> Fit | str:
    """The fit, or why there is none."""
    try:
        return fit_sheet(mask)
    except BadDataError as error:
        return str(error)


def _surface(folder: Path, name: str, kind: str) -> Path:
    return folder / f"{name}_{kind}.surf.gii"


def _write_surfaces(folder: Path, name: str, fit: Fit) -> list[Path]:
    mesh = fit.coarser
    surfaces = {
        "medial": (fit.sheet.m[: len(mesh.uv)], mesh.triangles),
        "flat": (np.pad(mesh.uv, ((0, 0), (0, 1))), mesh.triangles),
        "boundary": fit.sheet.closed_surface(),
    }
    for kind, surface in surfaces.items():
        write_surface(_surface(folder, name, kind), *surface)
    return [_surface(folder, name, kind) for kind in surfaces]


def _sites(name: str, fit: Fit) -> pd.DataFrame:
    mesh = fit.coarser
    m = fit.sheet.m[: len(mesh.uv)]
    radius = fit.sheet.radius[: len(mesh.uv)]
    table = pd.DataFrame(np.hstack([m, mesh.uv]), columns=[*POSITION, "u", "v"])
    table = table.assign(thickness_mm=2 * radius, area_mm2=mesh.areas(m))
    return pd.DataFrame({"path": name, "point": table.index}).join(table)


def _clusters(statistics: Statistics, sites: pd.DataFrame) -> pd.DataFrame | None:
    """A row for each cluster of each term, as in the paper's table 2."""
    table = statistics.association.table
    if table is None or "cluster" not in table:
        return None
    inside = table.dropna(subset="cluster").merge(sites[["path", "point", "area_mm2"]])
    return (
        inside.groupby(["metric", "term", "cluster"], as_index=False)
        .agg(
            tract=("path", "first"),
            area_mm2=("area_mm2", "sum"),
            cluster_mass=("cluster_mass", "first"),
            beta=("beta", "mean"),
            t=("t", "mean"),
            p_cluster=("p_cluster", "first"),
        )
        .sort_values("p_cluster", kind="stable")
    )
