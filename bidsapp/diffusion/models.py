"""Everything that is fitted to one scan's signal."""

from dataclasses import dataclass

from bidsapp.arrays import Booleans
from bidsapp.diffusion.coherence import GradientCheck
from bidsapp.diffusion.movement import Movement
from bidsapp.diffusion.odf import OdfField
from bidsapp.diffusion.scan import Gradients
from bidsapp.diffusion.tensor import TensorMaps


@dataclass(frozen=True, eq=False)
class ScanModels:
    """All that later steps need. The signal itself, which is large, is let go.

    `mask` (the brain) and `seen` (the field of view) are on the scan's grid. `is_fixed` says that
    the gradients' axes were changed as the `check` advised.
    """

    mask: Booleans
    seen: Booleans
    tensor: TensorMaps
    odf: OdfField
    gradients: Gradients
    check: GradientCheck
    is_fixed: bool
    movement: Movement | None
    notes: tuple[str, ...]
