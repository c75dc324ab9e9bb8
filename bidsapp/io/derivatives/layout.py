"""The output folder, a BIDS derivative: its format version, and where each file lies."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsapp.errors import BadDataError, UsageError
from bidsapp.io.files import read_json, write_json, write_text
from bidsapp.resources import VERSION

# Raised whenever a stored file changes in a way that an older release could not read.
FORMAT_VERSION = 1
BIDS_VERSION = "1.10.0"
# What the BIDS specification has no name for yet.
NOT_YET_BIDS = """\
*.html
logs
group
group-*
*_dwimap.*
*_xfm.*
*_tractogram.*
*_paths.*
*_profiles.*
*_metrics.json
*_timeseries.*
"""

QC_ENDING = "desc-qc_metrics.json"


@dataclass(frozen=True)
class ScanFiles:
    """The outputs of one scan. The quality file is written last, and marks them as complete."""

    output_dir: Path
    name: str
    atlas_name: str

    @property
    def participant(self) -> str:
        return self.name.partition("_")[0]

    @property
    def session(self) -> str | None:
        return next((part for part in self.name.split("_") if part.startswith("ses-")), None)

    def file(self, ending: str) -> Path:
        folder = self.output_dir / self.participant / (self.session or "") / "dwi"
        return folder / f"{self.name}_{ending}"

    def metric(self, name: str) -> Path:
        model = "csa" if name == "gfa" else "tensor"
        return self.file(f"model-{model}_param-{name}_dwimap.nii.gz")

    def fibers(self, tracker: str) -> Path:
        return self.file(f"tract-wholebrain_track-{tracker}_tractogram.trx")

    @property
    def mask(self) -> Path:
        return self.file("desc-brain_mask.nii.gz")

    @property
    def tensor(self) -> Path:
        return self.metric("tensor")

    @property
    def labels(self) -> Path:
        return self.file(f"atlas-{self.atlas_name}_dseg.nii.gz")

    @property
    def template_to_scan(self) -> Path:
        return self.file(f"from-{self.atlas_name}_to-scan_mode-points_xfm.nii.gz")

    @property
    def scan_to_template(self) -> Path:
        return self.file(f"from-scan_to-{self.atlas_name}_mode-points_xfm.nii.gz")

    @property
    def path_lines(self) -> Path:
        return self.file("desc-mdp_tractogram.trx")

    @property
    def paths(self) -> Path:
        return self.file("desc-mdp_paths.tsv")

    @property
    def profiles(self) -> Path:
        return self.file("desc-mdp_profiles.tsv")

    @property
    def motion(self) -> Path:
        return self.file("desc-confounds_timeseries.tsv")

    @property
    def qc(self) -> Path:
        return self.file(QC_ENDING)

    def read_qc(self) -> dict[str, Any] | None:
        """The quality file, or None if the scan has not been run to its end."""
        if not self.qc.exists():
            return None
        qc = read_json(self.qc)
        if qc.get("FormatVersion") not in range(1, FORMAT_VERSION + 1):
            raise BadDataError(
                f"{self.qc} has the format version {qc.get('FormatVersion')}, but tractpath "
                f"{VERSION} reads up to {FORMAT_VERSION}.\n"
                "Upgrade tractpath, or run the participant level again with --force."
            )
        return qc


def stored_scans(output_dir: Path, participant: str, atlas_name: str) -> list[ScanFiles]:
    """Every scan of a participant that has been run to its end, by any run."""
    found = (output_dir / participant).rglob(f"{participant}*_{QC_ENDING}")
    names = sorted(path.name.removesuffix(f"_{QC_ENDING}") for path in found)
    return [ScanFiles(output_dir, name, atlas_name) for name in names]


def prepare_output(output_dir: Path) -> None:
    """Mark the folder as a tractpath derivative, unless it is some other dataset."""
    path = output_dir / "dataset_description.json"
    if path.is_file():
        description = read_json(path)
        if "tractpath" not in str(description.get("GeneratedBy")):
            raise UsageError(
                f"{output_dir} already holds another dataset, '{description.get('Name')}'.\n"
                "Choose an empty output folder, or one that tractpath made."
            )
    description = {
        "Name": "tractpath",
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "tractpath", "Version": VERSION}],
        "FormatVersion": FORMAT_VERSION,
    }
    write_json(path, description)
    write_text(output_dir / ".bidsignore", NOT_YET_BIDS)
