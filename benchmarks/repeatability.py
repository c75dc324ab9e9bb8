"""How well FA and the paths repeat between real scans of one head, for each method."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.runs import folders, read, show, tractpath
from bidsapp.io.atlases.folder import read_atlas
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.formats.nifti import read_image
from bidsapp.io.formats.warps import read_warp
from bidsapp.paths.sampling import Sampler
from bidsapp.resources import PACKAGED_ATLAS
from bidsapp.results import TEMPLATE_POSITION

PAIRS = [
    ("sub-03_run-1", "sub-03_run-2"),
    ("sub-04_run-1", "sub-04_run-2"),
    ("sub-04_run-1", "sub-04_run-3"),
    ("sub-04_run-2", "sub-04_run-3"),
    ("sub-05_run-1", "sub-05_run-2"),
]
SCANS = sorted({scan for pair in PAIRS for scan in pair})
SUBJECTS = ["--participant-label", "03", "04", "05"]
VARIANTS = {
    "default": [],
    "uncorrected": ["--preprocess", "none"],
    "literal": ["--path-method", "literal", "--sampling", "point"],
}
SITE = ["path", "point"]


def fa_agreement(profiles: pd.DataFrame) -> dict[str, float]:
    """Medians: of r along single paths, of r over all points of a pair, and of |difference|."""
    fa = profiles.pivot(index=SITE, columns="scan", values="fa")
    within, overall, differences = [], [], []
    for first, second in PAIRS:
        both = fa[[first, second]].dropna()
        within += [path[first].corr(path[second]) for _, path in both.groupby("path")]
        overall.append(both[first].corr(both[second]))
        differences += list((both[first] - both[second]).abs())
    return {
        "r, per path": float(np.nanmedian(within)),
        "r, all points": float(np.median(overall)),
        "|difference|": float(np.median(differences)),
        "paths compared": len(within),
    }


def path_agreement(output: Path) -> dict[str, float]:
    """The distance in template space between the points of the same number."""
    points = {
        scan: read(ScanFiles(output, scan, "JHU").profiles).set_index(SITE)[TEMPLATE_POSITION]
        for scan in SCANS
    }
    apart = np.concatenate(
        [np.linalg.norm((points[a] - points[b]).dropna(), axis=1) for a, b in PAIRS]
    )
    return {"mm apart": float(np.median(apart)), "mm, 90%": float(np.percentile(apart, 90))}


def fixed_line(output: Path, *, tube: bool) -> pd.DataFrame:
    """FA on the atlas's guides, wherever registration puts them."""
    atlas, tables = read_atlas(PACKAGED_ATLAS), []
    for scan in SCANS:
        files = ScanFiles(output, scan, atlas.name)
        mask = read_image(files.mask)
        warp = read_warp(files.template_to_scan)
        fa = read_image(files.metric("fa"))
        sampler = Sampler({"fa": fa}, mask.data > 0, 3.0)
        for path in atlas.paths:
            if mask.lookup(points := warp(path.guide)).all():
                values = sampler.in_tube(points, fa) if tube else sampler.at_points(points)
                tables.append(pd.DataFrame(values).assign(scan=scan, path=path.name))
    return pd.concat(tables).rename_axis("point").reset_index()


def skeleton(folder: Path) -> pd.DataFrame:
    table = read(folder / "scans.tsv").merge(read(folder / "sites.tsv"), how="cross")
    return table.assign(fa=np.load(folder / "fa.npy").ravel())


if __name__ == "__main__":
    scans, work = folders(__doc__, "scans", "work")
    rows = {}
    for name, options in VARIANTS.items():
        analyses = ["paths", "skeleton"] if name == "default" else ["paths"]
        tractpath(scans, work / name, "participant", *SUBJECTS, *options)
        tractpath(
            scans, work / name, "group", *SUBJECTS, "--metrics", "fa", "--analyses", *analyses
        )
        rows[name] = fa_agreement(read(work / name / "group/profiles.tsv")) | path_agreement(
            work / name
        )
    rows["fixed line, tube"] = fa_agreement(fixed_line(work / "default", tube=True))
    rows["fixed line, point"] = fa_agreement(fixed_line(work / "default", tube=False))
    rows["skeleton"] = fa_agreement(skeleton(work / "default/group/skeleton"))
    show(rows)
