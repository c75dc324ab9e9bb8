"""Keeping two jobs from writing the same results at once."""

import fcntl
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bidsapp.io.files import cannot_write

log = logging.getLogger(__name__)


@contextmanager
def exclusive(output_dir: Path, name: str) -> Iterator[bool]:
    """Wait until no other job holds `name`. The system lets go for a job that is killed.

    Yields False on a file system without locks. Files are still written whole there.
    """
    path = output_dir / "logs" / "locks" / name
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        stream = path.open("a")
    except OSError as error:
        raise cannot_write(path, error) from error
    with stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            locked = True
        except BlockingIOError:
            log.info("Another job is at work on %s; waiting for it.", name)
            fcntl.flock(stream, fcntl.LOCK_EX)
            locked = True
        except OSError:
            locked = False
        yield locked
