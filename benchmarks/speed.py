"""Time and peak memory of one scan, beside MRtrix3 on the same scan and cores."""

import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.runs import folders, show
from bidsapp.io.derivatives import ScanFiles

THREADS = "2"
# Each stage of tractpath starts with the first line that holds these words.
STAGES = {
    "motion correction": "correcting motion",
    "mask, tensor and ODF": "fitting tensors",
    "registration": "registering",
    "Hough tractography": "tracking",
    "paths, files and report": "finding paths",
}


def measure(*command: object) -> tuple[dict[str, float], dict[str, float]]:
    """A command's seconds and peak gigabytes, and the seconds of any stages that it announces."""
    start, starts = time.perf_counter(), {}
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout or ():
            for stage, words in STAGES.items():
                if words in line and stage not in starts:
                    starts[stage] = time.perf_counter()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command[0]} failed.")
    end = time.perf_counter()
    ends = [*list(starts.values())[1:], end]
    stages = {stage: stop - starts[stage] for stage, stop in zip(starts, ends, strict=False)}
    return {"seconds": end - start, "GB": usage.ru_maxrss / 1e6}, stages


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
    return {name: measure(name, *arguments, *common)[0] for name, arguments in commands.items()}


if __name__ == "__main__":
    scans, work = folders(__doc__, "scans", "work")
    output, run = work / "speed", Path(__file__).parents[1] / "run.py"
    command = [sys.executable, run, scans, output, "participant", "--participant-label", "01"]
    measure(
        *command, "--fibers", 1000, "--force"
    )  # Compiles the kernels, and warms the disk cache.
    whole, stages = measure(*command, "--nprocs", THREADS, "--force")
    rows = {"tractpath": whole, **{f"  {stage}": {"seconds": s} for stage, s in stages.items()}}
    peer = mrtrix(scans, ScanFiles(output, "sub-01", "JHU").mask, output)
    show(rows | peer)
    print(f"Hough / tckgen: {stages['Hough tractography'] / peer['tckgen']['seconds']:.2f}")
    print(f"tractpath / MRtrix3: {whole['seconds'] / sum(p['seconds'] for p in peer.values()):.2f}")
