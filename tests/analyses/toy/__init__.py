"""The smallest analysis that there can be: it counts each scan's long fibres."""

from dataclasses import dataclass

from bidsapp.analyses.declaration import Analysis
from bidsapp.settings.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ToyOptions(Options):
    least_length: float = option(15.0, "count longer fibres", "MM", within=(0, 200))


ANALYSIS = Analysis(title="Toy", help="long fibres", options=ToyOptions, traits=("long_fibers",))
