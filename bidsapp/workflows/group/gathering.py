"""Who is in a group analysis, and who is not."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsapp.arrays import Floats
from bidsapp.atlas import Atlas
from bidsapp.compiled import Result, in_threads
from bidsapp.errors import BadDataError, MissingInputError
from bidsapp.execution.progress import progress
from bidsapp.fibers import Fibers
from bidsapp.io.bids.dataset import find_scans
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.scan_results import read_profiles, read_template_fibers
from bidsapp.io.derivatives.sidecars import Provenance, provenance
from bidsapp.io.files import checksum, is_listed
from bidsapp.io.tables.exclusions import excluded_scans
from bidsapp.io.tables.participants import Participants, read_participants
from bidsapp.quality.outliers import flag_outliers, profile_figures
from bidsapp.results import IDENTITY
from bidsapp.settings import METRICS, GroupSettings, require_choice

# Scans that differ in these may be analysed together.
FREE_SETTINGS = {"random_seed", "fix_gradients"}
QC_COLUMNS = [
    "status",
    "reason",
    "protocol",
    "registration_correlation",
    "gradient_check",
    "angle_deg",
    "max_motion_mm",
    "paths_ok",
    "paths_bridged",
    "paths_missing",
    "brain_volume_ml",
]


@dataclass(frozen=True, eq=False)
class Cohort:
    """The finished `scans`, which are the rows of every matrix, and a `qc` row for every scan.

    `method` holds the participant level's settings, and `metrics` those that are to be tested.
    """

    scans: list[ScanFiles]
    qc: pd.DataFrame
    participants: Participants
    atlas: Atlas
    method: dict[str, Any]
    metrics: tuple[str, ...]
    inputs: dict[str, str]
    cautions: list[str]

    @property
    def identities(self) -> pd.DataFrame:
        return _identities(self.scans)

    @property
    def scalars(self) -> list[str]:
        """The names of the maps given to --scalar."""
        return list(self.method.get("scalars", []))

    @property
    def stored_metrics(self) -> list[str]:
        return [*METRICS, *self.scalars]

    @property
    def diffusion_metrics(self) -> list[str]:
        """Those of the `metrics` that are stored as images, or else FA."""
        return [name for name in self.metrics if name in METRICS] or ["fa"]

    @property
    def made_by(self) -> Provenance:
        return self.made_with()

    @cached_property
    def weights(self) -> Floats:
        """Each scan's share in a mean over people. They add up to one."""
        scans = Counter(files.participant for files in self.scans)
        return np.array([1 / scans[files.participant] / len(scans) for files in self.scans])

    @property
    def left_out(self) -> pd.DataFrame:
        """The scans that are not among the `scans`, and the `reason`."""
        rows = self.qc[~self.qc["status"].isin(["ok", "skipped"])]
        return rows[IDENTITY].assign(reason=rows["status"] + ": " + rows["reason"].fillna(""))

    def first_scans(self, people: int) -> list[ScanFiles]:
        """One scan each of the first few people."""
        return list({files.participant: files for files in self.scans}.values())[:people]

    def fibers(self, files: ScanFiles) -> Fibers:
        """A scan's fibres, in template space."""
        return read_template_fibers(files, self.method["tracker"])[0]

    def each_scan(
        self, label: str, function: Callable[[ScanFiles], Result], threads: int
    ) -> Iterator[Result]:
        """The function of each scan in turn, while the user is told how far it is."""
        with progress(label, len(self.scans)) as advance:
            for result in in_threads(function, self.scans, threads):
                advance(1)
                yield result

    def made_with(self, **settings: Any) -> Provenance:
        """The provenance of what is measured in these scans, with an analysis's own settings."""
        return provenance({"participant_level": self.method, **settings}, self.inputs)


def gather_cohort(settings: GroupSettings, atlas: Atlas) -> Cohort:
    selected = [ScanFiles(settings.output_dir, s.name, atlas.name) for s in find_scans(settings)]
    table = settings.bids_dir / "participants.tsv"
    tables = [table] if is_listed(table) else []
    participants = read_participants([*tables, *settings.phenotypes], _identities(selected))
    excluded = _excluded(settings, selected, participants)
    listed = {"status": "excluded", "reason": "listed in --exclude"}
    records = {f: listed if f.name in excluded else _record(f, settings.bids_dir) for f in selected}
    done = {files: qc for files, qc in records.items() if qc.get("status") == "ok"}
    if not done:
        raise MissingInputError(
            f"{settings.output_dir} holds no finished scan of {settings.bids_dir}.\n"
            "Run the participant level first, with the same two folders."
        )
    method = _common_method(done, atlas)
    stored = (*METRICS, *method.get("scalars", []))
    require_choice("--metrics", metrics := settings.metrics or stored, stored)
    inputs = {files.profiles.name: checksum(files.profiles) for files in done}
    fa = {files.name: read_profiles(files).set_index(["path", "point"])["fa"] for files in done}
    qc = flag_outliers(_qc_table(records).join(profile_figures(pd.concat(fa, axis=1)), on="scan"))
    return Cohort(list(done), qc, participants, atlas, method, metrics, inputs, _cautions(done))


def _record(files: ScanFiles, bids_dir: Path) -> dict[str, Any]:
    """A scan's quality file, or why it cannot be used."""
    qc = files.read_qc()
    if qc is None:
        return {"status": "absent", "reason": "the participant level has not run"}
    for name, digest in qc["Inputs"].items():
        # Reading every image again would take minutes, so one that is older than its results is
        # believed. A file that is away, as in a DataLad dataset, is no fault.
        path = bids_dir / name
        if path.is_file():
            changed = max(path.lstat().st_ctime, path.stat().st_ctime)
            is_old_image = ".nii" in name and changed < files.qc.stat().st_mtime
            if not is_old_image and checksum(path) != digest:
                reason = f"{name} has changed since the participant level"
                return {"status": "outdated", "reason": reason}
    if qc["status"] == "ok" and not files.profiles.is_file():
        return {"status": "absent", "reason": f"{files.profiles.name} is gone"}
    return qc


def _excluded(
    settings: GroupSettings, scans: list[ScanFiles], participants: Participants
) -> set[str]:
    if settings.exclude is None:
        return set()
    # The list may name people who were not scanned, and scans that the filters left out.
    unscanned = set(participants.people) - {files.participant for files in scans}
    if settings.participant_label or settings.session_label or settings.bids_filter_file:
        unscanned |= {folder.name for folder in settings.bids_dir.glob("sub-*")}
    return excluded_scans(settings.exclude, _identities(scans), unscanned)


def _cautions(done: dict[ScanFiles, dict[str, Any]]) -> list[str]:
    """What differs between the scans, and would pass for differences in people."""
    advice = {
        "protocol": "Add the protocol as a covariate, or analyse each on its own.",
        "SoftwareVersion": "Run the participant level again for all.",
    }
    cautions = []
    if suspect := [f.name for f, qc in done.items() if qc.get("gradient_check") == "suspect"]:
        cautions.append(
            f"THE GRADIENT TABLES OF {len(suspect)} SCANS LOOK WRONG, and spoil these results: "
            f"{', '.join(suspect[:10])}. Run them again with --fix-gradients, or exclude them."
        )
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
    method = {k: v for k, v in done[first]["Settings"].items() if k not in FREE_SETTINGS}
    for files, qc in done.items():
        if qc["Settings"]["atlas_checksum"] != atlas.checksum:
            raise BadDataError(
                f"{files.qc} was made with another atlas ({qc['Settings']['atlas']}) than this "
                f"run's ({atlas.name}), or another version of it.\n"
                "Give both levels the same --atlas."
            )
        for key in sorted((method.keys() | qc["Settings"].keys()) - FREE_SETTINGS):
            if (qc["Settings"].get(key) or None) != ((value := method.get(key)) or None):
                raise BadDataError(
                    f"{files.qc} was made with {key} {qc['Settings'].get(key)}, but {first.name} "
                    f"with {value}.\nRun the participant level with one set of options for all."
                )
    return method


def _identities(scans: Iterable[ScanFiles]) -> pd.DataFrame:
    rows = [(files.participant, files.session, files.name) for files in scans]
    return pd.DataFrame(rows, columns=IDENTITY, dtype=object)


def _qc_table(records: dict[ScanFiles, dict[str, Any]]) -> pd.DataFrame:
    figures = pd.DataFrame(
        {column: qc.get(column) for column in QC_COLUMNS}
        | {"warnings": " ".join(qc.get("warnings", [])) or None}
        for qc in records.values()
    )
    return _identities(records).join(figures)
