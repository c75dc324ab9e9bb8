"""One scan's paths and profiles, as tables."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from bidsapp import polylines
from bidsapp.arrays import Booleans, Floats, Integers
from bidsapp.atlas import Atlas, Region
from bidsapp.compiled import in_threads
from bidsapp.errors import BadDataError
from bidsapp.fibers import Fibers
from bidsapp.images import Image
from bidsapp.paths.anatomy import PIECE_MM, Anatomy, Bundle
from bidsapp.paths.extraction import FoundPath, MissingPath, extract_path
from bidsapp.paths.profiles import Profiler, meets_cavity
from bidsapp.paths.sampling import MOST_FLUID
from bidsapp.results import POSITION, TEMPLATE_POSITION
from bidsapp.settings.participant import ScanMethod

COLUMNS = [
    *("path", "region", "hemisphere", "status", "reason", "fibers", "length_mm"),
    *("bridged_fraction", "inside_fraction", "angle_deg", "fluid_fraction"),
]


def measure_paths(
    atlas: Atlas,
    anatomy: Anatomy,
    fibers: Fibers,
    bundles: dict[int, Integers],
    metrics: dict[str, Image],
    scalars: dict[str, Image | None],
    method: ScanMethod,
    threads: int,
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """A row for each path of the atlas; one for each point found; and the paths in cavities."""
    tractogram = fibers.pieces(PIECE_MM)

    def paths_of(region: Region) -> dict[str, FoundPath | MissingPath]:
        mask = Image(anatomy.labels.data == region.index, anatomy.labels.grid)
        bundle = Bundle(fibers.select(bundles[region.index]), mask, method.smoothing, tractogram)
        own = [definition for definition in atlas.paths if definition.region == region]
        return {d.name: extract_path(d, bundle, anatomy, method.path_method) for d in own}

    found: dict[str, FoundPath | MissingPath] = {}
    for paths in in_threads(paths_of, atlas.regions, threads):
        found |= paths

    profiler = Profiler(metrics, scalars, anatomy.mask, method.sampling, method.smoothing)
    rows, profiles, cavities = [], [], []
    for definition in atlas.paths:
        path = found[definition.name]
        region = definition.region
        row = {"path": definition.name, "region": region.name, "hemisphere": definition.hemisphere}
        size = {"fibers": len(bundles[region.index])}
        if isinstance(path, MissingPath):
            rows.append(row | size | {"status": "missing", "reason": path.reason})
        else:
            section = anatomy.section(definition.guide, path.points, method.smoothing)
            values, fluid = profiler(path.points, section)
            rows.append(row | size | _verdict(path, fluid > MOST_FLUID, method.omits_fluid))
            if meets_cavity(fluid, definition.guide, atlas.template):
                cavities.append(definition.name)
            profiles.append(_profile(definition.name, path, values))
    if not profiles:
        raise BadDataError(
            f"Not one path was found; for {rows[0]['path']}, {rows[0]['reason']}.\n"
            "Check that the scan covers the brain, and that --fibers is in the thousands."
        )
    return pd.DataFrame(rows, columns=COLUMNS), pd.concat(profiles), cavities


def _verdict(path: FoundPath, in_fluid: Booleans, omits_fluid: bool) -> dict[str, Any]:
    """A found path's status, the reason for it, and the figures of its quality."""
    gaps = [f"no fibre runs near {path.bridged_fraction:.0%} of it"] * bool(path.bridged_fraction)
    if omits_fluid and in_fluid.any():
        runs = (run for (run,) in ndimage.find_objects(ndimage.label(in_fluid)[0]))
        stretches = ", ".join(f"{run.start} to {run.stop - 1}" for run in runs)
        gaps.append(f"points {stretches} lie in fluid, and are n/a")
    return {
        "status": "bridged" if gaps else "ok",
        "reason": "; ".join(gaps) or None,
        "length_mm": polylines.length(path.points),
        "bridged_fraction": path.bridged_fraction,
        "inside_fraction": path.inside_fraction,
        "angle_deg": path.angle_deg,
        "fluid_fraction": in_fluid.mean(),
    }


def _profile(name: str, path: FoundPath, metrics: dict[str, Floats]) -> pd.DataFrame:
    coordinates = np.hstack([path.points, path.template_points]).T
    positions = dict(zip(POSITION + TEMPLATE_POSITION, coordinates, strict=True))
    points = np.arange(len(path.points))
    return pd.DataFrame(
        {"path": name, "point": points, **positions, "density": path.density, **metrics}
    )
