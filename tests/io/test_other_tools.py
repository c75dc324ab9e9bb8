"""Finding and reading the tractograms and maps that other tools made."""

import gzip
import json
import struct
import zipfile

import nibabel as nib
import numpy as np
import pytest

from bidsapp import ParticipantSettings
from bidsapp.errors import BadDataError, MissingInputError, UsageError
from bidsapp.io.bids.dataset import find_scans
from bidsapp.io.bids.other_tools import check_other_inputs, gather_inputs
from bidsapp.io.formats.tractograms import read_fibers
from bidsapp.io.formats.trx import write_trx
from tests.phantoms import centered_grid, fibers_of, line

LINES = [line([n, -10, 2], [n, 11, 2], 50) for n in range(20)]
SCANS = [f"sub-1/ses-a/dwi/sub-1_ses-a_run-{n}_dwi.nii" for n in (1, 2)] + [
    "sub-10/dwi/sub-10_dwi.nii"
]


def write(folder, ending):
    path = folder / f"fibers.{ending}"
    grid = centered_grid((30, 30, 30))
    tractogram = nib.streamlines.Tractogram(LINES, affine_to_rasmm=np.eye(4))
    if ending == "trx":
        write_trx(path, fibers_of(*LINES), grid, {})
    elif ending == "trk":
        header = {"voxel_to_rasmm": np.diag([-1, 1, 1, 1]) @ grid.affine, "voxel_order": "LAS"}
        nib.streamlines.save(tractogram, path, header=header | {"voxel_sizes": (2, 2, 2)})
    else:
        nib.streamlines.save(tractogram, folder / "fibers.tck")
        if ending == "tck.gz":
            path.write_bytes(gzip.compress((folder / "fibers.tck").read_bytes()))
    return path


@pytest.mark.parametrize("ending", ["trx", "trk", "tck", "tck.gz"])
def test_every_format_gives_the_same_world_coordinates_and_a_cut_file_is_named(tmp_path, ending):
    path = write(tmp_path, ending)
    ends = [fiber[[0, -1]] for fiber in read_fibers(path, 100)]
    np.testing.assert_allclose(ends, [fiber[[0, -1]] for fiber in LINES], atol=1e-4)
    sample = [fiber[0, 0] for fiber in read_fibers(path, 4)]
    assert len(sample) == 4
    assert np.ptp(sample) >= 15
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(BadDataError, match=r"fibers\..* cannot be read"):
        read_fibers(path, 100)


def test_a_header_that_claims_too_many_fibres_is_refused(tmp_path):
    trk = write(tmp_path, "trk")
    content = bytearray(trk.read_bytes())
    for count, message in ((2_000_000_000, "reads at most"), (21, "claims 21 fibres")):
        struct.pack_into("<i", content, 988, count)
        trk.write_bytes(content)
        with pytest.raises(BadDataError, match=message):
            read_fibers(trk, 100)
    with zipfile.ZipFile(tmp_path / "x.trx", "w") as archive:
        archive.writestr("header.json", json.dumps({"NB_STREAMLINES": 9, "NB_VERTICES": 10**12}))
    with pytest.raises(BadDataError, match="claims more fibres or points"):
        read_fibers(tmp_path / "x.trx", 100)


def inputs(root, **options):
    settings = ParticipantSettings(bids_dir=root, output_dir=root / "out", **options)
    check_other_inputs(settings, sources := find_scans(settings))
    return [gather_inputs(source, settings) for source in sources]


def test_each_scan_gets_its_own_tractogram(dataset):
    own = [
        "other/sub-1/ses-a/dwi/sub-1_ses-a_run-01_desc-iFOD2_streamlines.tck.gz",
        "other/sub-1_ses-a_run-2.trk",
        "other/sub-10/tracks.tck",
    ]
    root = dataset(*SCANS, *own, "other/sub-1/ses-b/sub-1_ses-b.trx")
    assert [i.tractogram for i in inputs(root, tractograms=root / "other")] == [
        root / f for f in own
    ]
    with pytest.raises(BadDataError, match="finds 2 files for sub-10"):
        inputs(dataset("other/sub-10/more.trx"), tractograms=root / "other")
    with pytest.raises(MissingInputError, match="no tractogram of sub-1_ses-a_run-1"):
        inputs(root, tractograms=root / "other/sub-10")


@pytest.mark.parametrize(
    "pattern",
    [
        "noddi/**/*_icvf.nii.gz",
        "noddi/{subject}/{session}/{scan}_icvf.nii.gz",
        "{root}/noddi/sub-{subject}/**/*.nii.gz",
    ],
)
def test_each_scan_gets_its_own_map_or_none(dataset, pattern):
    own = ["noddi/sub-1/ses-a/sub-1_ses-a_run-2_icvf.nii.gz", "noddi/sub-10/sub-10_icvf.nii.gz"]
    root = dataset(*SCANS, *own)
    found = inputs(root, scalar=("ICVF=" + pattern.replace("{root}", str(root)),))
    assert [i.scalars["icvf"] for i in found] == [None, root / own[0], root / own[1]]
    with pytest.raises(MissingInputError, match="No file matches"):
        inputs(root, scalar=("odi=nodi/*.nii.gz",))
    with pytest.raises(UsageError, match="no other column has"):
        inputs(root, scalar=(f"fa={pattern}",))
