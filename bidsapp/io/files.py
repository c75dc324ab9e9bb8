"""Writing files whole or not at all, and small JSON files."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bidsapp.errors import BadDataError, CannotWriteError, MissingInputError


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield a hidden name to write to, and move it to `path` once it is complete."""
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def cannot_write(path: Path, error: OSError) -> CannotWriteError:
    return CannotWriteError(
        f"Cannot write {path}: {error.strerror or error}.\n"
        "Check the folder's permissions and the free space on its disk."
    )


def remove(path: Path) -> None:
    """Delete an outdated output, if it is there."""
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from error


def require(path: Path) -> None:
    """Stop unless `path` is a file with content behind it."""
    if path.is_symlink() and not path.exists():
        raise MissingInputError(
            f"{path} is a link to a file that is not there.\n"
            "Fetch its content first; in a DataLad dataset, with `datalad get`."
        )
    if not path.is_file():
        raise MissingInputError(f"There is no file {path}.\nCheck the path and its spelling.")


def read_bytes(path: Path) -> bytes:
    require(path)
    try:
        return path.read_bytes()
    except OSError as error:
        raise MissingInputError(
            f"Cannot read {path}: {error.strerror}.\nCheck its permissions."
        ) from error


def read_text(path: Path) -> str:
    """Read UTF-8, or UTF-16 where a byte-order mark says so."""
    content = read_bytes(path)
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise BadDataError(
            f"{path} is not UTF-8 text: line {line} holds the byte {content[error.start]:#x}.\n"
            "Save it again with the UTF-8 encoding."
        ) from error


def write_text(path: Path, text: str) -> None:
    with writing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise BadDataError(
            f"{path} is not valid JSON at line {error.lineno}: {error.msg}.\nCorrect that line."
        ) from error
    if not isinstance(content, dict):
        raise BadDataError(f'{path} holds no JSON object.\nWrite it as {{"name": value, ...}}.')
    return content


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False, default=os.fspath) + "\n")


def checksum(*paths: Path) -> str:
    """The SHA-256 of the files' content, joined."""
    digest = hashlib.sha256()
    for path in paths:
        digest.update(read_bytes(path))
    return digest.hexdigest()
