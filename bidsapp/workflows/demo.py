"""`tractpath demo`: simulate a small cohort, and run both levels on it."""

from typing import Any

from bidsapp.settings.common import DemoSettings
from bidsapp.settings.participant import ParticipantSettings
from bidsapp.settings.simulation import SimulationSettings
from bidsapp.workflows.group.level import run_group
from bidsapp.workflows.group.settings import GroupSettings
from bidsapp.workflows.participant.level import run_participant
from bidsapp.workflows.simulation import simulate_cohort

# The fewest twins that allow heritability, scanned coarsely, so that it all takes minutes.
COHORT: dict[str, Any] = {"mz_pairs": 3, "dz_pairs": 3, "voxel_size": 3.0, "directions": 15}
FIBERS = 3000


def run_demo(settings: DemoSettings) -> dict[str, str]:
    """Write the cohort to `bids` and the results to `tractpath`. Returns the scans that failed."""
    common: dict[str, Any] = settings.record() | {"bids_dir": settings.output_dir / "bids"}
    simulate_cohort(SimulationSettings(**common, **COHORT))
    common["output_dir"] = settings.output_dir / "tractpath"
    failures = run_participant(ParticipantSettings(**common, fibers=FIBERS))
    run_group(GroupSettings(**common))
    return failures
