"""Results on mean curves, as files for viewers such as MRtrix3's and FSLeyes."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import spatial

from bidsapp.arrays import Floats
from bidsapp.images import Grid, Image
from bidsapp.io.derivatives.sidecars import Provenance, sidecar
from bidsapp.io.files import remove, write_json
from bidsapp.io.formats.nifti import write_image
from bidsapp.io.formats.trx import write_named_lines, write_tck
from bidsapp.results import POSITION, by_path

# In an image, a point's value fills the voxels this near it.
RADIUS_MM = 1.75
DESCRIPTION = (
    "Results on the mean curves, in template space; NaN is no value. mean: over scans. a2, c2, e2: "
    "of the selected twin model. t: of a term. logq: -log10 of q_global, for a2 of the ACE model."
)


def write_result_maps(
    folder: Path, sites: pd.DataFrame, maps: Mapping[str, Floats], grid: Grid, made_by: Provenance
) -> None:
    """Replace the `folder`'s content by one TRX with all the `maps`, and an image of each."""
    found = sites["x"].notna().to_numpy()
    lines = by_path(sites[found], POSITION)
    values = {k: v[found] for k, v in maps.items()}
    points = sites.loc[found, POSITION].to_numpy()
    reach = int(RADIUS_MM / grid.voxel_size.min()) + 1
    around = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach
    voxels = np.unique((np.rint(grid.to_voxels(points))[:, None] + around).reshape(-1, 3), axis=0)
    distance, nearest = spatial.KDTree(points).query(grid.to_world(voxels))
    places = grid.locate(grid.to_world(voxels))
    painted = (distance <= RADIUS_MM) & (places >= 0)

    written = [folder / "results.trx", folder / "curves.tck", sidecar(folder / "results.trx")]
    write_named_lines(written[0], lines, grid, values)
    write_tck(written[1], lines)
    write_json(written[2], {"Description": DESCRIPTION} | made_by)
    for name, column in values.items():
        volume = np.full(grid.shape, np.nan, np.float32)
        volume.flat[places[painted]] = column[nearest[painted]]
        written.append(folder / f"{name}.nii.gz")
        write_image(written[-1], Image(volume, grid))
    for stale in set(folder.glob("*.nii.gz")) - set(written):
        remove(stale)
