"""What surrounds every run: its output folder, its log, its scratch space and its threads."""

import logging
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from threadpoolctl import threadpool_limits

from bidsapp.execution.locks import exclusive
from bidsapp.io.derivatives.layout import prepare_output
from bidsapp.io.files import cannot_write, remove_partial, write_json
from bidsapp.resources import VERSION
from bidsapp.settings.common import RunSettings
from bidsapp.settings.statistics import ModelSettings

# Tracebacks go to the run's log file alone, whatever level a caller has set for `bidsapp`.
tracebacks = logging.Logger(__name__)


@contextmanager
def run_context(settings: RunSettings, level: str) -> Iterator[None]:
    """Mark the output folder, and keep this run's options and log in a folder of its `logs`."""
    prepare_output(settings.output_dir)
    name = f"{time.strftime('%Y%m%d-%H%M%S')}_{level}_{uuid.uuid4().hex[:6]}"
    folder = settings.output_dir / "logs" / name
    write_json(folder / "settings.json", {"SoftwareVersion": VERSION, **asdict(settings)})
    handler = _LogFile(folder / "tractpath.log")
    loggers = logging.getLogger("bidsapp"), tracebacks
    for logger in loggers:
        logger.addHandler(handler)
    try:
        with working_in(settings.work_dir):
            yield
    except Exception:
        tracebacks.debug("The run stopped here.", exc_info=True)
        raise
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


@contextmanager
def group_context(settings: ModelSettings, level: str) -> Iterator[None]:
    """A run that has the group's folder to itself."""
    folder = settings.group_folder
    with run_context(settings, level), exclusive(settings.output_dir, folder.name) as locked:
        if locked:
            remove_partial(settings.output_dir, settings.group_report.name)
            for inner in [folder, *folder.rglob("*/")]:
                remove_partial(inner, "*")
        yield


@contextmanager
def working_in(work_dir: Path | None) -> Iterator[None]:
    """Send temporary files, which all have names of their own, to `work_dir`."""
    before = tempfile.tempdir
    if work_dir is not None:
        try:
            work_dir.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise cannot_write(work_dir, error) from error
        tempfile.tempdir = str(work_dir.absolute())
    try:
        # BLAS rounds differently on different numbers of threads, so it gets one.
        with threadpool_limits(1):
            yield
    finally:
        tempfile.tempdir = before


class _LogFile(logging.Handler):
    """A log that falls silent on a full disk, which the next result to be written will report."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError), self._path.open("a", encoding="utf-8", errors="replace") as stream:
            print(self.format(record), file=stream)
