"""Does a path find a bundle that lies 3 mm from where registration puts it? In a simulated brain.

The brain is moved by 3 mm, and the registration is held at what was right before. The paths that
this moves across their course are compared with those of the same scan under the true registration.
"""

import re

import numpy as np
import pandas as pd
from scipy import spatial

from benchmarks.stored_scans import ByPath, find_lines, packaged_atlas
from bidsapp import polylines
from bidsapp.arrays import Floats
from bidsapp.diffusion.mask import brain_mask, without_rim
from bidsapp.diffusion.odf import fit_odf
from bidsapp.diffusion.tensor import fit_tensor
from bidsapp.images import Image
from bidsapp.machine import available_cpus
from bidsapp.paths.anatomy import Anatomy
from bidsapp.registration.register import Registration
from bidsapp.registration.transforms import Warp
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


def errors(axis: Floats, names: list[str], methods: list[str]) -> dict[str, dict[str, float]]:
    atlas = packaged_atlas()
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
    chosen = [path.name for path in atlas.paths if re.sub("_[LR]$", "", path.name) in names]

    def paths_under(displacement: Floats, method: str) -> ByPath:
        registration = Registration(Warp(np.eye(4), Image(still.data + displacement, grid)), 1.0)
        labels = registration.carry_labels(atlas.labels, mask, grid)
        anatomy = Anatomy(mask, np.ones_like(mask), tensor, labels, registration, atlas.template)
        return find_lines(anatomy, fibers, method)

    found: dict[str, dict[str, float]] = {f"{name} {axis}": {} for name in chosen}
    for method in methods:
        misled, right = paths_under(0 * axis, method), paths_under(SHIFT_MM * axis, method)
        for name in set(chosen) & misled.keys() & right.keys():
            found[f"{name} {axis}"][method] = distance(misled[name], right[name])
    return found


def displacement_errors(methods: list[str]) -> pd.DataFrame:
    """In mm, with a row for each path and a column for each path method."""
    rows: dict[str, dict[str, float]] = {}
    for direction, moved in SHIFTED.items():
        rows |= errors(np.array(direction), moved, methods)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    table = displacement_errors(["density", "ridge", "literal", "fixed"])
    print(
        table.round(2), table.describe().round(2), (table < 1).sum().rename("under 1"), sep="\n\n"
    )
