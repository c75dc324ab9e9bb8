"""Reading whole-brain tractograms that other tools made: TRX, TRK and TCK."""

import json
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.streamlines.tractogram_file import DataError, HeaderError
from trx import trx_file_memmap

from bidsapp import polylines
from bidsapp.arrays import Floats
from bidsapp.errors import BadDataError
from bidsapp.fibers import Fibers
from bidsapp.io import limits
from bidsapp.io.files import require

# Finer steps than this add nothing to a bundle's density, and much to the memory it takes.
STEP_MM = 1.5
LONGEST_FIBER_MM = 5_000
UNREADABLE = (
    *(OSError, EOFError, ValueError, KeyError, TypeError, IndexError, MemoryError),
    *(struct.error, zlib.error, zipfile.BadZipFile, DataError, HeaderError),
)


def read_fibers(path: Path, most: int) -> Fibers:
    """Streamlines in RAS+ mm. Of more than `most`, an even sample of that many is kept."""
    require(path)
    try:
        # nibabel warns where it guesses at a header; the check against the brain judges that.
        with warnings.catch_warnings(action="ignore"):
            lines = _sample(_trx(path) if path.suffix == ".trx" else _trk_or_tck(path), most)
    except UNREADABLE as error:
        raise BadDataError(
            f"{path} cannot be read as a tractogram ({error or type(error).__name__}).\n"
            "It may be damaged or cut short: copy or convert it again."
        ) from error
    lengths = np.array([polylines.length(line) for line in lines])
    if not (lengths.max(initial=0) > 0 and (lengths < LONGEST_FIBER_MM).all()):
        raise BadDataError(
            f"{path} holds no fibres, or some with undefined or endless coordinates.\n"
            "Track again, or convert it again."
        )
    return Fibers.from_lines(
        [
            polylines.resample(line, int(length / STEP_MM) + 2)
            for line, length in zip(lines, lengths, strict=True)
            if length > 0
        ]
    )


def _sample(lines: Iterable[Floats], most: int) -> list[Floats]:
    """Holds at most twice `most` lines, by dropping every other one whenever it has as many."""
    kept: list[Floats] = []
    stride = 1
    for number, line in enumerate(lines):
        if number % stride == 0:
            kept.append(np.array(line, np.float32))
            if len(kept) == 2 * most:
                kept, stride = kept[::2], 2 * stride
    return [kept[n] for n in np.linspace(0, len(kept) - 1, min(most, len(kept))).astype(int)]


def _trk_or_tck(path: Path) -> Iterator[Floats]:
    file = nib.streamlines.load(path, lazy_load=True)
    # Loading lazily peeks into the file, and may then correct the count in the header.
    header = type(file)._read_header(path)
    claimed = int(header.get("count", header.get("nb_streamlines", 0)))
    limits.require_within(path, "fibres", claimed, limits.MOST_STREAMLINES)
    found = 0
    for found, line in enumerate(file.streamlines, start=1):  # noqa: B007
        yield line
    if found < claimed:
        raise ValueError(f"its header claims {claimed:,} fibres, and it holds {found:,}")


def _trx(path: Path) -> Iterator[Floats]:
    with zipfile.ZipFile(path) as archive, archive.open("header.json") as stream:
        header = json.loads(stream.read(1_000_000))
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.require_within(path, "fibres", header["NB_STREAMLINES"], limits.MOST_STREAMLINES)
    limits.require_within(path, "bytes when unpacked", unpacked, limits.LARGEST_TRACTOGRAM_BYTES)
    # A point takes at least three numbers of two bytes, and a fibre one offset of four.
    if 6 * header["NB_VERTICES"] + 4 * header["NB_STREAMLINES"] > unpacked:
        raise ValueError(f"its header claims more fibres or points than {unpacked:,} bytes hold")
    trx = trx_file_memmap.load(str(path))
    try:
        yield from trx.streamlines
    finally:
        trx.close()
