"""Measuring a cohort once, however many models are then fitted to it."""

import json
import logging
import shutil
from collections.abc import Callable
from pathlib import Path

from bidsapp.errors import TractpathError
from bidsapp.io.derivatives.sidecars import Provenance
from bidsapp.io.derivatives.store import Store
from bidsapp.io.files import checksum, read_json, remove, write_json, writing

log = logging.getLogger(__name__)


def measure_once(group: Path, name: str, store: Store, measure: Callable[[], None]) -> None:
    """Call `measure`, which fills the `store`, in or under the `group` folder.

    If this group or another holds those files already, unchanged and of the same making, they
    are used instead.
    """
    record = record_of(group, name)
    earlier = _read(record)[1]
    wanted = json.loads(json.dumps(store.made_by))
    for other in [group, *sorted(group.parent.glob("group*/"))]:
        stored, files = _read(other / record.name)
        if files and stored == wanted and _unchanged(other, files):
            log.info(
                "The cohort is as in %s/, whose measurements for %s are reused.", other.name, name
            )
            for file in files if other != group else ():
                with writing(group / file) as partial:
                    shutil.copyfile(other / file, partial)
            break
    else:
        measure()
        written = sorted(filter(Path.exists, store.written))
        files = {path.relative_to(group).as_posix(): checksum(path) for path in written}
    for file in earlier.keys() - files.keys():
        remove(group / file)
    write_json(record, store.made_by | {"Files": files})


def record_of(group: Path, name: str) -> Path:
    """The file that says what an analysis measured in this group's folder, and from what."""
    return group / f"{name}_record.json"


def _read(record: Path) -> tuple[Provenance, dict[str, str]]:
    """What made the files of a record, and their checksums. Only files in its folder count."""
    try:
        stored = read_json(record)
    except TractpathError:
        return {}, {}
    files = stored.pop("Files", {}).items()
    return stored, {
        k: v for k, v in files if ".." not in Path(k).parts and not Path(k).is_absolute()
    }


def _unchanged(folder: Path, files: dict[str, str]) -> bool:
    return all((folder / k).is_file() and checksum(folder / k) == v for k, v in files.items())
