"""The participant level: every selected scan, then each subject's report."""

import logging
from itertools import groupby
from pathlib import Path

from bidsapp.atlas import Atlas
from bidsapp.errors import CannotWriteError, TractpathError
from bidsapp.io.atlases import read_atlas
from bidsapp.io.bids import ScanSource, find_scans
from bidsapp.io.derivatives import Provenance, ScanFiles, provenance, stored_scans
from bidsapp.io.files import checksum, remove, write_json, write_text
from bidsapp.io.scan_results import is_complete, read_scan_result
from bidsapp.reports.subject import subject_report
from bidsapp.settings import ParticipantSettings
from bidsapp.workflows.runs import run_context
from bidsapp.workflows.scan import process_scan

log = logging.getLogger(__name__)


def run_participant(settings: ParticipantSettings) -> dict[str, str]:
    """Process the selected scans. Returns the reason for each that failed, by its name."""
    sources, atlas = find_scans(settings), read_atlas(settings.atlas)
    failures = {}
    with run_context(settings, "participant"):
        for participant, own in groupby(sources, key=lambda source: source.participant):
            for source in own:
                log.info("%s: scan %d of %d", source.name, sources.index(source) + 1, len(sources))
                if (reason := _run_scan(source, atlas, settings)) is not None:
                    log.error("%s failed. %s", source.name, reason)
                    failures[source.name] = reason
            _write_report(settings.output_dir, participant, atlas)
        log.info("%d of %d scans are done.", len(sources) - len(failures), len(sources))
    return failures


def _run_scan(source: ScanSource, atlas: Atlas, settings: ParticipantSettings) -> str | None:
    """Process a scan, unless that is already done. Returns why it failed, if it did."""
    name, files = source.name, ScanFiles(settings.output_dir, source.name, atlas.name)
    method = settings.method(preprocessed=source.preprocessed) | {
        "atlas": atlas.name,
        "atlas_checksum": atlas.checksum,
    }
    if source.from_qsiprep:
        method["bvec_convention"] = "QSIPrep"
    made_by = provenance(method, {})
    try:
        made_by = provenance(method, _inputs(source))
        if not settings.force and _is_up_to_date(files, made_by):
            log.info("%s: already done with these inputs and settings", name)
            return None
        remove(files.qc)
        quality = process_scan(source, files, atlas, settings, made_by)
    except CannotWriteError:
        raise
    except TractpathError as error:
        reason = str(error) if name in str(error) else f"{source.image}: {error}"
    except Exception as error:
        log.debug("%s: unexpected error", name, exc_info=True)
        reason = (
            f"{source.image} met an unexpected error: {error!r}.\n"
            f"The log under {settings.output_dir / 'logs'} has the details; please report them."
        )
    else:
        for warning in quality["warnings"]:
            log.warning("%s: %s", name, warning)
        write_json(files.qc, {"status": "ok", **quality, **made_by})
        return None
    write_json(files.qc, {"status": "failed", "reason": reason, "warnings": [], **made_by})
    return reason


def _inputs(source: ScanSource) -> dict[str, str]:
    paths = (
        source.image,
        source.companion(".bval"),
        source.companion(".bvec"),
        *source.companions(".json"),
    )
    return {path.relative_to(source.root).as_posix(): checksum(path) for path in paths}


def _is_up_to_date(files: ScanFiles, made_by: Provenance) -> bool:
    try:
        qc = files.read_qc()
    except TractpathError:
        return False
    same = qc is not None and qc.get("status") == "ok" and made_by.items() <= qc.items()
    return same and is_complete(files, made_by["Settings"])


def _write_report(output_dir: Path, participant: str, atlas: Atlas) -> None:
    """Report every scan of the subject that has been run, in this run or an earlier one."""
    results, failures = [], {}
    for files in stored_scans(output_dir, participant, atlas.name):
        try:
            qc = files.read_qc()
            if qc and qc["status"] == "ok":
                results.append(read_scan_result(files, qc))
            elif qc:
                failures[files.name] = qc["reason"]
        except TractpathError as error:
            failures[files.name] = str(error)
    path = output_dir / f"{participant}.html"
    write_text(path, subject_report(participant, results, failures, atlas))
    log.info("%s: the report is %s", participant, path)
