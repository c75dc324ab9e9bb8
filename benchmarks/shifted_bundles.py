"""Does a path find a bundle that lies 3 mm from where registration puts it? In a simulated brain.

The brain is moved by 3 mm, and the registration is held at what was right before. The paths that
this moves across their course are compared with those of the same scan under the true registration.
"""

import numpy as np
import pandas as pd
from scipy import spatial

from benchmarks.runs import show
from bidsapp import polylines
from bidsapp.arrays import Floats
from bidsapp.atlas import Atlas
from bidsapp.bundles.regions import bundles_by_region
from bidsapp.diffusion.mask import brain_mask, without_rim
from bidsapp.diffusion.odf import fit_odf
from bidsapp.diffusion.tensor import fit_tensor
from bidsapp.images import Image
from bidsapp.io.atlases.folder import read_atlas
from bidsapp.machine import available_cpus
from bidsapp.paths.extraction import Anatomy, Bundle, FoundPath, extract_path
from bidsapp.registration.register import Registration
from bidsapp.registration.transforms import Warp
from bidsapp.resources import PACKAGED_ATLAS
from bidsapp.simulate import scanner
from bidsapp.simulate.tissue import Territories, tissue_from_atlas
from bidsapp.tracking.hough import track

SHIFT_MM = 3.0
# A sheet that slides within its own plane looks the same, so sheets move across their thickness.
SHIFTED = {
    (1, 0, 0): ["CGC", "CGH", "FXST", "SLF_horizontal", "SS", "PTR", "PLIC_posterior", "IFO"],
    (0, 0, 1): ["CGC", "BCC_anterior", "BCC_middle", "BCC_posterior", "FX", "SCP", "IFO"],
}


def distance(points: Floats, line: Floats) -> float:
    """The median distance from the points to the line."""
    return float(np.median(spatial.KDTree(polylines.resample(line, 1000)).query(points)[0]))


def errors(atlas: Atlas, axis: Floats, names: list[str]) -> dict[str, dict[str, float]]:
    territories = Territories(atlas)
    rng = np.random.default_rng(0)
    grid = scanner.field_of_view(atlas.template.grid, 2.0)
    gradients = scanner.gradient_scheme(30, 1000)
    still = Image(np.zeros((*grid.shape, 3)), grid)
    head_to_template = Warp(np.eye(4), Image(still.data - SHIFT_MM * axis, grid))
    visit = scanner.draw_visit(grid, gradients, rng, pose=0, motion=0, eddy=0)
    tissue = tissue_from_atlas(atlas, territories)
    scan = scanner.acquire(tissue, head_to_template, visit, grid, gradients, 30, rng)

    mask = brain_mask(scan)
    tensor = fit_tensor(scan, mask)
    fa = without_rim(tensor.fa, mask)
    fibers = track(fit_odf(scan, mask), fa, 10_000, threads=available_cpus())
    chosen = [
        path for path in atlas.paths if path.name.removesuffix("_L").removesuffix("_R") in names
    ]

    def paths_under(displacement: Floats) -> list[Floats]:
        registration = Registration(Warp(np.eye(4), Image(still.data + displacement, grid)), 1.0)
        labels = registration.carry_labels(atlas.labels, mask, grid)
        bundles = bundles_by_region(fibers, labels, [path.region.index for path in chosen])
        lines = []
        for path in chosen:
            region = Image(labels.data == path.region.index, grid)
            bundle = Bundle(fibers.select(bundles[path.region.index]), region, 3.0)
            found = extract_path(
                path, bundle, Anatomy(mask, np.ones_like(mask), tensor, labels, registration)
            )
            if not isinstance(found, FoundPath):
                raise SystemExit(f"{path.name} is missing: {found.reason}.")
            lines.append(found.points)
        return lines

    misled, right = paths_under(0 * axis), paths_under(SHIFT_MM * axis)
    return {
        f"{path.name} {axis}": {
            "path": distance(found, truth),
            "fixed line": distance(path.guide, truth),
            "path, from the moved guide": distance(found, path.guide + SHIFT_MM * axis),
        }
        for path, found, truth in zip(chosen, misled, right, strict=True)
    }


if __name__ == "__main__":
    packaged = read_atlas(PACKAGED_ATLAS)
    table: dict[str, dict[str, float]] = {}
    for direction, moved in SHIFTED.items():
        table |= errors(packaged, np.array(direction), moved)
    show(table | {"median": pd.DataFrame(table).median(axis=1).to_dict()})
