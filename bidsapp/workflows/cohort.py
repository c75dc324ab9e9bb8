"""Who is in a group analysis, and who is not."""

from collections import Counter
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

QC_COLUMNS = [
    "status",
    "reason",
    "protocol",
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
    cautions: list[str]

    @property
    def identities(self) -> pd.DataFrame:
        return pd.DataFrame(map(_identity, self.scans))


def gather_cohort(settings: GroupSettings, atlas: Atlas) -> Cohort:
    selected = [ScanFiles(settings.output_dir, s.name, atlas.name) for s in find_scans(settings)]
    table = settings.bids_dir / "participants.tsv"
    participants = read_participants(table) if table.exists() else None
    excluded = _excluded(settings, selected, participants)
    listed = {"status": "excluded", "reason": "listed in --exclude"}
    records = {f: listed if f in excluded else _record(f, settings.bids_dir) for f in selected}
    done = {files: qc for files, qc in records.items() if qc.get("status") == "ok"}
    if len(excluded) == len(selected):
        raise NothingSelectedError(f"{settings.exclude} excludes every scan.\nShorten the list.")
    if not done:
        raise MissingInputError(
            f"{settings.output_dir} holds no finished scan of {settings.bids_dir}.\n"
            "Run the participant level first, with the same two folders."
        )
    inputs = [files.profiles for files in done] + ([table] if participants else [])
    method = settings.method() | {"participant_level": _common_method(done, atlas)}
    made_by = provenance(method, {path.name: checksum(path) for path in inputs})
    return Cohort(list(done), _qc_table(records), participants, atlas, made_by, _cautions(done))


def _record(files: ScanFiles, bids_dir: Path) -> dict[str, Any]:
    """A scan's quality file, or why it cannot be used."""
    qc = files.read_qc()
    if qc is None:
        return {"status": "absent", "reason": "the participant level has not run"}
    # Gradient tables and sidecars get corrected by hand, and cost nothing to check. Images would
    # take minutes in a large cohort.
    for name, digest in qc["Inputs"].items():
        if (
            ".nii" not in name
            and (bids_dir / name).is_file()
            and checksum(bids_dir / name) != digest
        ):
            return {
                "status": "outdated",
                "reason": f"{name} has changed since the participant level",
            }
    return qc


def _excluded(
    settings: GroupSettings, scans: list[ScanFiles], participants: Participants | None
) -> set[ScanFiles]:
    """The scans that have all the entities of some entry in the list."""
    filtered = settings.participant_label or settings.session_label or settings.bids_filter_file
    excluded: set[ScanFiles] = set()
    for entry in sorted(read_exclusions(settings.exclude)) if settings.exclude else []:
        matches = {scan for scan in scans if set(entry.split("_")) <= set(scan.name.split("_"))}
        unscanned = participants is not None and not participants.absent([entry])
        elsewhere = filtered and (settings.bids_dir / entry.partition("_")[0]).is_dir()
        if not (matches or unscanned or elsewhere):
            raise BadDataError(
                f"{settings.exclude} lists {entry}, which is not in {settings.bids_dir}.\n"
                f"Spell it as in the dataset, like {scans[0].name}, or remove the line."
            )
        excluded |= matches
    return excluded


def _cautions(done: dict[ScanFiles, dict[str, Any]]) -> list[str]:
    """What differs between the scans, and would pass for differences in people."""
    advice = {
        "protocol": "Add the protocol as a covariate, or analyse each on its own.",
        "SoftwareVersion": "Run the participant level again for all.",
    }
    cautions = []
    for key, what_to_do in advice.items():
        counts = Counter(qc.get(key) for qc in done.values())
        if len(counts) > 1:
            kinds = "; ".join(f"{n} with {value}" for value, n in counts.most_common())
            cautions.append(
                f"The scans differ in {key}, which changes the metrics: {kinds}. {what_to_do}"
            )
    return cautions


def _common_method(done: dict[ScanFiles, dict[str, Any]], atlas: Atlas) -> dict[str, Any]:
    """The settings that all scans share. A mixture is refused."""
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
