"""Are the paths anatomy? Figures for every real scan, and a picture of each path over colour FA."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.runs import folders, read, show, tractpath
from bidsapp.diffusion.tensor import main_direction
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.formats.nifti import read_image
from bidsapp.results import POSITION, by_path

PICTURED = ("sub-01", "sub-02")


def figures(files: ScanFiles) -> dict[str, float]:
    paths, profiles = read(files.paths).set_index("path"), read(files.profiles)
    inside = paths["inside_fraction"][profiles["path"]]
    return {
        **{status: (paths["status"] == status).sum() for status in ("ok", "bridged", "missing")},
        "points inside": inside.mean(),
        "median angle": paths["angle_deg"].median(),
        "paths over 40": (paths["angle_deg"] > 40).sum(),
    }


def draw(files: ScanFiles, picture: Path) -> None:
    """Each path on a curved slice that contains it, extended sideways in the plane of its bend."""
    fa, tensor = read_image(files.metric("fa")), read_image(files.tensor)
    figure = Figure(figsize=(20, 14), facecolor="black", layout="tight")
    for number, (name, line) in enumerate(by_path(read(files.profiles), POSITION).items()):
        center = line.mean(axis=0)
        axes = np.linalg.svd(line - center)[2]
        along, across, depth = ((line - center) @ axes.T).T
        half = np.abs(along).max() + 8
        u, v = np.meshgrid(np.arange(-half, half, 0.5), np.arange(-half, half, 0.5))
        order = np.argsort(along)
        points = center + np.stack([u, v, np.interp(u, along[order], depth[order])], -1) @ axes
        colour = 1.3 * fa.sample(points)[..., None] * np.abs(main_direction(tensor.sample(points)))
        panel = figure.add_subplot(7, 10, number + 1)
        panel.imshow(colour.clip(0, 1), origin="lower", extent=(-half, half, -half, half))
        panel.plot(along, across, color="white", linewidth=1.2)
        panel.set_title(name, color="white", size=11)
        panel.set_axis_off()
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    scans, work = folders(__doc__, "scans", "work")
    output = work / "default"
    tractpath(scans, output, "participant")
    tractpath(scans, output, "group")
    names = read(output / "group/qc.tsv")["scan"]
    show({name: figures(ScanFiles(output, name, "JHU")) for name in names})
    for name in PICTURED:
        draw(ScanFiles(output, name, "JHU"), work / f"{name}_paths.png")
