"""`tractpath demo`: simulate a small cohort, and run both levels on it."""

from bidsapp.settings.common import DemoSettings
from bidsapp.settings.participant import ParticipantSettings
from bidsapp.settings.simulation import SimulationSettings
from bidsapp.workflows.group.level import run_group
from bidsapp.workflows.group.settings import GroupSettings
from bidsapp.workflows.participant.level import run_participant
from bidsapp.workflows.simulation import simulate_cohort

# The fewest twins that allow heritability, scanned coarsely, so that it all takes minutes.
PAIRS = 3
VOXEL_SIZE_MM = 3.0
DIRECTIONS = 15
FIBERS = 3000


def run_demo(settings: DemoSettings) -> dict[str, str]:
    """Write the cohort to `bids` and the results to `tractpath`. Returns the scans that failed."""
    bids_dir, results = settings.output_dir / "bids", settings.output_dir / "tractpath"
    nprocs, random_seed = settings.nprocs, settings.random_seed
    simulate_cohort(
        SimulationSettings(
            bids_dir=bids_dir,
            mz_pairs=PAIRS,
            dz_pairs=PAIRS,
            voxel_size=VOXEL_SIZE_MM,
            directions=DIRECTIONS,
            nprocs=nprocs,
            random_seed=random_seed,
        )
    )
    failures = run_participant(
        ParticipantSettings(
            bids_dir=bids_dir,
            output_dir=results,
            fibers=FIBERS,
            nprocs=nprocs,
            random_seed=random_seed,
        )
    )
    run_group(GroupSettings(bids_dir=bids_dir, output_dir=results, nprocs=nprocs))
    return failures
