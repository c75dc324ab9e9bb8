"""One scan's paths and profiles, as tables."""

from typing import Any

import numpy as np
import pandas as pd

from bidsapp import polylines
from bidsapp.arrays import Floats, Integers
from bidsapp.atlas import Atlas, PathDefinition, Region
from bidsapp.compiled import in_threads
from bidsapp.errors import BadDataError
from bidsapp.fibers import Fibers
from bidsapp.images import Image
from bidsapp.paths.extraction import Anatomy, Bundle, FoundPath, MissingPath, extract_path
from bidsapp.paths.sampling import Sampler
from bidsapp.results import POSITION, TEMPLATE_POSITION
from bidsapp.settings.participant import ScanMethod

QUALITY_COLUMNS = ["length_mm", "bridged_fraction", "inside_fraction", "angle_deg"]


def measure_paths(
    atlas: Atlas,
    anatomy: Anatomy,
    fibers: Fibers,
    bundles: dict[int, Integers],
    metrics: dict[str, Image],
    scalars: dict[str, Image | None],
    method: ScanMethod,
    threads: int,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for every path of the atlas, and a row for every point of those that were found."""
    literal = method.path_method == "literal"

    def paths_of(region: Region) -> dict[str, FoundPath | MissingPath]:
        mask = Image(anatomy.labels.data == region.index, anatomy.labels.grid)
        bundle = Bundle(fibers.select(bundles[region.index]), mask, method.smoothing)
        own = [definition for definition in atlas.paths if definition.region == region]
        return {d.name: extract_path(d, bundle, anatomy, literal=literal) for d in own}

    found: dict[str, FoundPath | MissingPath] = {}
    for paths in in_threads(paths_of, atlas.regions, threads):
        found |= paths

    samplers = [Sampler(metrics, anatomy.mask, method.smoothing)]
    brain = Image(anatomy.mask, anatomy.labels.grid)
    for name, image in scalars.items():
        if image is not None:
            known = brain.lookup(image.grid.centers()) & np.isfinite(image.data)
            samplers.append(Sampler({name: image}, known, method.smoothing))

    def sample(points: Floats) -> dict[str, Floats]:
        values: dict[str, Floats] = {
            name: np.full(len(points), np.nan) for name in metrics | scalars
        }
        for sampler in samplers:
            in_tube = method.sampling == "tube"
            values |= (
                sampler.in_tube(points, metrics["fa"]) if in_tube else sampler.at_points(points)
            )
        return values

    rows, profiles = [], []
    for definition in atlas.paths:
        path = found[definition.name]
        rows.append(_path_row(definition, path, len(bundles[definition.region.index])))
        if isinstance(path, FoundPath):
            profiles.append(_profile(definition.name, path, sample(path.points)))
    if not profiles:
        raise BadDataError(
            f"Not one path was found; for {rows[0]['path']}, {rows[0]['reason']}.\n"
            "Check that the scan covers the brain, and that --fibers is in the thousands."
        )
    return pd.DataFrame(rows), pd.concat(profiles)


def _path_row(
    definition: PathDefinition, path: FoundPath | MissingPath, fibers: int
) -> dict[str, Any]:
    reason: str | None
    if isinstance(path, MissingPath):
        status = "missing"
        reason = path.reason
        quality = [np.nan] * len(QUALITY_COLUMNS)
    else:
        gap = path.bridged_fraction
        status, reason = ("bridged", f"no fibre runs near {gap:.0%} of it") if gap else ("ok", None)
        quality = [polylines.length(path.points), gap, path.inside_fraction, path.angle_deg]
    return {
        "path": definition.name,
        "region": definition.region.name,
        "hemisphere": definition.hemisphere,
        "status": status,
        "reason": reason,
        "fibers": fibers,
        **dict(zip(QUALITY_COLUMNS, quality, strict=True)),
    }


def _profile(name: str, path: FoundPath, metrics: dict[str, Floats]) -> pd.DataFrame:
    coordinates = np.hstack([path.points, path.template_points]).T
    positions = dict(zip(POSITION + TEMPLATE_POSITION, coordinates, strict=True))
    points = np.arange(len(path.points))
    return pd.DataFrame(
        {"path": name, "point": points, **positions, "density": path.density, **metrics}
    )
