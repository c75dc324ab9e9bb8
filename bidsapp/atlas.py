"""An atlas in memory: a template, its regions, and the paths to find in them."""

from dataclasses import dataclass
from typing import Any

from bidsapp.arrays import Floats
from bidsapp.images import Image


@dataclass(frozen=True)
class Region:
    """One label of the atlas. `hemisphere` is "L", "R" or None."""

    index: int
    name: str
    hemisphere: str | None
    description: str


@dataclass(frozen=True, eq=False)
class PathDefinition:
    """Where to look for one path.

    `guide` (points, 3), in RAS+ mm, is its expected course in the template, from the end named
    `start` to the end named `end`. Every scan's path has as many points as the guide.
    """

    name: str
    region: Region
    hemisphere: str | None
    start: str
    end: str
    guide: Floats


@dataclass(frozen=True, eq=False)
class Atlas:
    """`template` (FA) and `labels` share a grid. `checksum` identifies the content."""

    name: str
    template: Image
    labels: Image
    regions: tuple[Region, ...]
    paths: tuple[PathDefinition, ...]
    description: dict[str, Any]
    checksum: str
