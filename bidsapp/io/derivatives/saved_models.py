"""Saved models, with which new subjects are labelled. They hold numbers and text, never pickles."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bidsapp.atlas import Atlas
from bidsapp.errors import BadDataError
from bidsapp.io.derivatives.layout import FORMAT_VERSION
from bidsapp.io.files import require, writing
from bidsapp.io.limits import LARGEST_MODEL_BYTES, require_within

# The axes of each array of a model. Axes of one name must be equally long.
Shapes = Mapping[str, tuple[str | int, ...]]


def write_model(path: Path, kind: str, arrays: Mapping[str, Any], atlas: Atlas) -> None:
    """Save a model of some `kind`, which holds only in the space of this atlas."""
    about = {
        "kind": kind,
        "FormatVersion": FORMAT_VERSION,
        "atlas": atlas.name,
        "checksum": atlas.checksum,
    }
    with writing(path) as partial:
        np.savez(partial, about=json.dumps(about), **arrays)


def read_model(path: Path, kind: str, shapes: Shapes, atlas: Atlas) -> dict[str, Any]:
    """The arrays of a saved model, which must have these `shapes` and be of this atlas."""
    require(path)
    advice = f"Give the {kind}/model.npz that a group level wrote."
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_within(path, "bytes when unpacked", unpacked, LARGEST_MODEL_BYTES)
        with np.load(path, allow_pickle=False) as stored:
            about = json.loads(str(stored["about"]))
            if about["kind"] != kind or about["FormatVersion"] > FORMAT_VERSION:
                raise ValueError(
                    f"it is a {about['kind']} model of format {about['FormatVersion']}"
                )
            arrays = {name: stored[name] for name in shapes}
        _check_shapes(arrays, shapes)
    except (OSError, ValueError, KeyError, TypeError, MemoryError, zipfile.BadZipFile) as error:
        raise BadDataError(
            f"{path} is no {kind} model that can be read ({error}).\n{advice}"
        ) from error
    if about.get("checksum") != atlas.checksum:
        raise BadDataError(
            f"{path} was fitted in the space of another atlas ({about.get('atlas')}) than this "
            f"run's ({atlas.name}), or of another version of it.\nGive both levels that --atlas."
        )
    return arrays


def _check_shapes(arrays: dict[str, Any], shapes: Shapes) -> None:
    sizes: dict[str | int, int] = {}
    for name, axes in shapes.items():
        for axis, size in zip(axes, arrays[name].shape, strict=True):
            if not size or size != sizes.setdefault(axis, axis if isinstance(axis, int) else size):
                raise ValueError(f"its {name} have the shape {arrays[name].shape}")
