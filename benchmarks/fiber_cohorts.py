"""Participant-level results that hold given fibres, in template space, and no real images."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.fibers import Fibers
from bidsapp.images import Image
from bidsapp.io.atlases.folder import read_atlas
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.sidecars import provenance
from bidsapp.io.files import write_json
from bidsapp.io.formats.nifti import write_image
from bidsapp.io.formats.trx import write_trx
from bidsapp.io.formats.tsv import write_tsv
from bidsapp.io.formats.warps import write_warp
from bidsapp.resources import PACKAGED_ATLAS
from bidsapp.settings.participant import METRICS, ParticipantSettings


def write_fiber_cohort(folder: Path, people: pd.DataFrame, scans: Iterable[Fibers]) -> list[Path]:
    """Returns the dataset and the output folder. FA is 0.5 + x / 1000, and MD a thousandth."""
    bids = folder / "bids"
    output = folder / "output"
    atlas = read_atlas(PACKAGED_ATLAS)
    write_json(bids / "dataset_description.json", {"Name": "fibres", "BIDSVersion": "1.10.0"})
    write_tsv(bids / "participants.tsv", people)
    method = ParticipantSettings(bids_dir=bids, output_dir=output).method(
        preprocessed=True, atlas=atlas.name, atlas_checksum=atlas.checksum
    )
    made_by = provenance(method.record(), {})
    grid = atlas.template.grid.with_spacing(12)
    write_warp(folder / "identity.nii.gz", lambda points: points, grid)
    ramp = 0.5 + grid.centers()[..., 0] / 1000
    write_image(folder / "ramp.nii.gz", Image(ramp, grid))
    write_image(folder / "md.nii.gz", Image(ramp / 1000, grid))

    for name, fibers in zip(people["participant_id"], scans, strict=True):
        (bids / name / "dwi").mkdir(parents=True, exist_ok=True)
        (bids / name / "dwi" / f"{name}_dwi.nii.gz").touch()
        files = ScanFiles(output, name, atlas.name)
        write_trx(files.fibers("hough"), fibers, grid, {})
        for path in (files.template_to_scan, files.scan_to_template):
            shutil.copy(folder / "identity.nii.gz", path)
        for path in (files.mask, *map(files.metric, METRICS)):
            shutil.copy(
                folder / ("md.nii.gz" if path == files.metric("md") else "ramp.nii.gz"), path
            )
        write_tsv(
            files.profiles, pd.DataFrame({"path": "FX", "point": range(3), "fa": np.arange(3)})
        )
        write_json(files.qc, {"status": "ok"} | made_by)
    return [bids, output]
