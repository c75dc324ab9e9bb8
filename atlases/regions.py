"""The 50 regions: the 48 labels of ICBM-DTI-81, and two split from the external capsule."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from bidsapp.images import Grid, Image

# Name, full name and a typical FA, in the order of the label file.
MIDLINE = [
    ("MCP", "Middle cerebellar peduncle", 0.55),
    ("PCT", "Pontine crossing tract", 0.45),
    ("GCC", "Genu of corpus callosum", 0.70),
    ("BCC", "Body of corpus callosum", 0.68),
    ("SCC", "Splenium of corpus callosum", 0.75),
    ("FX", "Fornix, column and body", 0.50),
]
# Each of these has two labels: right, then left.
PAIRED = [
    ("CST", "Corticospinal tract", 0.55),
    ("ML", "Medial lemniscus", 0.58),
    ("ICP", "Inferior cerebellar peduncle", 0.52),
    ("SCP", "Superior cerebellar peduncle", 0.62),
    ("CP", "Cerebral peduncle", 0.68),
    ("ALIC", "Anterior limb of internal capsule", 0.56),
    ("PLIC", "Posterior limb of internal capsule", 0.67),
    ("RLIC", "Retrolenticular part of internal capsule", 0.58),
    ("ACR", "Anterior corona radiata", 0.46),
    ("SCR", "Superior corona radiata", 0.49),
    ("PCR", "Posterior corona radiata", 0.48),
    ("PTR", "Posterior thalamic radiation", 0.60),
    ("SS", "Sagittal stratum", 0.55),
    ("EC", "External capsule", 0.43),
    ("CGC", "Cingulum, cingulate gyrus", 0.55),
    ("CGH", "Cingulum, hippocampus", 0.48),
    ("FXST", "Fornix crus and stria terminalis", 0.53),
    ("SLF", "Superior longitudinal fasciculus", 0.50),
    ("SFO", "Superior fronto-occipital fasciculus", 0.50),
    ("UNC", "Uncinate fasciculus", 0.48),
    ("TAP", "Tapetum", 0.55),
    ("IFO", "Inferior fronto-occipital fasciculus", 0.48),
]
# This release merges the inferior fronto-occipital fasciculus into the external capsule.
# The capsule's part at or below this height (mm) stands in for it.
IFO_TOP_MM = -4
# The header of the MRIcron copy is mirrored. This is the affine of FSL's copy, which has the
# same voxels, and puts the right-hand regions on the right.
TRUE_AFFINE = np.array([[-1.0, 0, 0, 90], [0, 1, 0, -126], [0, 0, 1, -72], [0, 0, 0, 1]])


def region_table() -> pd.DataFrame:
    rows: list[tuple[str, str | None, str, float]] = [
        (name, None, full, fa) for name, full, fa in MIDLINE
    ]
    for name, full, fa in PAIRED:
        rows += [(f"{name}_R", "R", f"{full}, right", fa), (f"{name}_L", "L", f"{full}, left", fa)]
    table = pd.DataFrame(rows, columns=["name", "hemisphere", "description", "typical_fa"])
    table.insert(0, "index", range(1, len(table) + 1))
    return table


def read_labels(path: Path) -> Image:
    """The label image with its header mended and the two extra regions, in RAS order."""
    voxels = np.asarray(nib.Nifti1Image.from_filename(path).dataobj, np.uint8)
    mended = nib.as_closest_canonical(nib.Nifti1Image(voxels, TRUE_AFFINE))
    labels, grid = np.array(mended.dataobj), Grid(voxels.shape, mended.affine)
    index = region_table().set_index("name")["index"]
    low = grid.centers()[..., 2] <= IFO_TOP_MM
    for side in "RL":
        labels[low & (labels == index[f"EC_{side}"])] = index[f"IFO_{side}"]
    return Image(labels, grid)
