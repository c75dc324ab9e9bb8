"""Time and peak memory of one scan, beside MRtrix3 on the same scan and cores."""

import sys
from pathlib import Path

from benchmarks.runs import folders, measured, show
from bidsapp.io.derivatives.layout import ScanFiles

THREADS = "2"
# Each stage of tractpath starts with the first line that holds these words.
STAGES = {
    "read, mask, fit": "fitting tensors",
    "motion": "correcting motion",
    "registration": "registering",
    "Hough": "tracking",
    "paths, files": "finding paths",
    "report": "writing the report",
}


def mrtrix(scans: Path, mask: Path, work: Path) -> dict[str, dict[str, float]]:
    stem = scans / "sub-01/dwi/sub-01_dwi"
    image, gradients = f"{stem}.nii.gz", ["-fslgrad", f"{stem}.bvec", f"{stem}.bval"]
    response, fod = work / "response.txt", work / "fod.mif"
    commands: dict[str, list[object]] = {
        "dwi2response": ["tournier", image, response, *gradients, "-scratch", work],
        "dwi2fod": ["csd", image, response, fod, *gradients],
        "tckgen": [fod, work / "fibers.tck", "-select", 10_000, "-seed_image", mask],
    }
    common = ["-mask", mask, "-nthreads", THREADS, "-quiet", "-force"]
    return {name: measured(name, *arguments, *common) for name, arguments in commands.items()}


if __name__ == "__main__":
    scans, work = folders(__doc__, "scans", "work")
    output = work / "speed"
    run = Path(__file__).parents[1] / "run.py"
    command = [sys.executable, run, scans, output, "participant", "--participant-label", "01"]
    # Compiles the kernels, and warms the disk cache.
    measured(*command, "--fibers", 1000, "--force")
    rows = {
        f"--preprocess {way}": measured(
            *command, "--nprocs", THREADS, "--force", "--preprocess", way, stages=STAGES
        )
        for way in ("motion", "none")
    }
    peer = mrtrix(scans, ScanFiles(output, "sub-01", "JHU").mask, output)
    show(rows | peer)
    ours = rows["--preprocess none"]
    print(f"Hough / tckgen: {ours['Hough'] / peer['tckgen']['seconds']:.2f}")
    print(f"tractpath / MRtrix3: {ours['seconds'] / sum(p['seconds'] for p in peer.values()):.2f}")
