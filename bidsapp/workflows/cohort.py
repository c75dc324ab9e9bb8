"""Who is in a group analysis, and who is not."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bidsapp.atlas import Atlas
from bidsapp.errors import BadDataError, MissingInputError, NothingSelectedError
from bidsapp.io.bids import find_scans
from bidsapp.io.derivatives import Provenance, ScanFiles, provenance
from bidsapp.io.files import checksum
from bidsapp.io.participants import Participants, read_exclusions, read_participants
from bidsapp.settings import GroupSettings

log = logging.getLogger(__name__)

QC_COLUMNS = [
    "status",
    "reason",
    "registration_correlation",
    "angle_deg",
    "max_motion_mm",
    "paths_ok",
    "paths_bridged",
    "paths_missing",
]


@dataclass(frozen=True, eq=False)
class Cohort:
    """The finished `scans`, which are the rows of every matrix, and a `qc` row for every scan."""

    scans: list[ScanFiles]
    qc: pd.DataFrame
    participants: Participants | None
    atlas: Atlas
    made_by: Provenance

    @property
    def identities(self) -> pd.DataFrame:
        return pd.DataFrame(map(_identity, self.scans))


def gather_cohort(settings: GroupSettings, atlas: Atlas) -> Cohort:
    selected = [ScanFiles(settings.output_dir, s.name, atlas.name) for s in find_scans(settings)]
    excluded = _excluded(settings.exclude, selected)
    records = {
        files: {"status": "excluded", "reason": "listed in --exclude"}
        if files in excluded
        else files.read_qc() or {"status": "absent", "reason": "the participant level has not run"}
        for files in selected
    }
    done = {files: qc for files, qc in records.items() if qc.get("status") == "ok"}
    if len(excluded) == len(selected):
        raise NothingSelectedError(f"{settings.exclude} excludes every scan.\nShorten the list.")
    if not done:
        raise MissingInputError(
            f"{settings.output_dir} holds no finished scan of {settings.bids_dir}.\n"
            "Run the participant level first, with the same two folders."
        )
    for files, qc in records.items():
        if files not in done:
            log.warning("%s is left out (%s): %s", files.name, qc.get("status"), qc.get("reason"))

    table = settings.bids_dir / "participants.tsv"
    participants = read_participants(table) if table.exists() else None
    inputs = [files.profiles for files in done] + ([table] if participants else [])
    method = settings.method() | {"participant_level": _common_method(done, atlas)}
    made_by = provenance(method, {path.name: checksum(path) for path in inputs})
    return Cohort(list(done), _qc_table(records), participants, atlas, made_by)


def _excluded(path: Path | None, scans: list[ScanFiles]) -> set[ScanFiles]:
    """The scans that have all the entities of some entry in the list."""
    excluded: set[ScanFiles] = set()
    for entry in sorted(read_exclusions(path)) if path else []:
        matches = {scan for scan in scans if set(entry.split("_")) <= set(scan.name.split("_"))}
        if not matches:
            log.warning("%s lists %s, which is none of the selected scans.", path, entry)
        excluded |= matches
    return excluded


def _common_method(done: dict[ScanFiles, dict[str, Any]], atlas: Atlas) -> dict[str, Any]:
    """The settings that all scans share. A mixture would pass for differences in people."""
    first = next(iter(done))
    method = {k: v for k, v in done[first]["Settings"].items() if k != "random_seed"}
    for files, qc in done.items():
        if qc["Settings"]["atlas_checksum"] != atlas.checksum:
            raise BadDataError(
                f"{files.qc} was made with another atlas ({qc['Settings']['atlas']}) than this "
                f"run's ({atlas.name}), or another version of it.\n"
                "Give both levels the same --atlas."
            )
        for key, value in method.items():
            if qc["Settings"].get(key) != value:
                raise BadDataError(
                    f"{files.qc} was made with {key} {qc['Settings'].get(key)}, but {first.name} "
                    f"with {value}.\nRun the participant level with one set of options for all."
                )
    return method


def _identity(files: ScanFiles) -> dict[str, str | None]:
    return {"participant_id": files.participant, "session_id": files.session, "scan": files.name}


def _qc_table(records: dict[ScanFiles, dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(
        _identity(files)
        | {column: qc.get(column) for column in QC_COLUMNS}
        | {"warnings": " ".join(qc.get("warnings", [])) or None}
        for files, qc in records.items()
    )
    return table.replace({"reason": {"\n": " "}}, regex=True)
