"""Time and peak memory of the analyses beyond the paths, after the real scans have been run."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.fiber_cohorts import write_fiber_cohort
from benchmarks.runs import folders, measured, read, show
from bidsapp.bundles.spectral import POINTS, fit_spectral
from bidsapp.fibers import Fibers
from bidsapp.io.atlases.folder import read_atlas
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.scan_results import read_template_fibers
from bidsapp.landmarks.connections import Connections
from bidsapp.resources import PACKAGED_ATLAS

COPIED_FIBERS = 1_500


def afresh(bids: Path, output: Path, analysis: str, *options: str) -> dict[str, float]:
    for record in output.glob(f"group*/{analysis}_record.json"):
        record.unlink()
    return measured(
        sys.executable,
        "run.py",
        bids,
        output,
        "group",
        "--nprocs",
        2,
        "--analyses",
        analysis,
        *options,
    )


def single_steps(scans: list[Fibers]) -> dict[str, dict[str, float]]:
    curves = Fibers.joined(scans[:4]).resampled(POINTS)[:36_000]
    grid = read_atlas(PACKAGED_ATLAS).template.grid
    steps = {
        "spectral, the paper's job": lambda: fit_spectral(
            curves, 100, 1000, random_seed=0, threads=2
        ),
        "one entropy image": lambda: Connections.of(scans[0]).entropy_image(grid.with_spacing(2)),
    }
    rows = {}
    for name, step in steps.items():
        start = time.perf_counter()
        with threadpool_limits(1):
            step()
        rows[name] = {"seconds": time.perf_counter() - start}
    return rows


if __name__ == "__main__":
    bids, work = folders(__doc__, "scans", "work")
    names = read(work / "default/group/qc.tsv")["scan"]
    rng = np.random.default_rng(0)
    scans = [
        read_template_fibers(ScanFiles(work / "default", name, "JHU"), "hough")[0] for name in names
    ]
    rows = single_steps(scans) | {"shape, 12 scans": afresh(bids, work / "default", "shape")}
    rows["sheets, 11 tracts"] = afresh(bids, work / "default", "sheets")
    for name, people in {"2 scans": ["01", "02"], "6 scans": ["01", "02", "05", "06"]}.items():
        options = "--group-label", "few", "--participant-label", *people
        rows[f"template, {name}"] = afresh(bids, work / "default", "template", *options)
    for count in (50, 500):
        people = pd.DataFrame({"participant_id": [f"sub-{n}" for n in range(count)]})
        drawn = (
            scans[n % 12].select(rng.permutation(10_000)[:COPIED_FIBERS]) for n in range(count)
        )
        copies, output = write_fiber_cohort(work / f"fibers-{count}", people, drawn)
        rows[f"spectral, {count} people"] = afresh(copies, output, "spectral")
    show(rows)
