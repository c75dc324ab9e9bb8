"""The options that several commands share."""

from dataclasses import MISSING, dataclass
from math import inf
from pathlib import Path

from bidsapp.errors import UsageError
from bidsapp.machine import available_cpus
from bidsapp.resources import PACKAGED_ATLAS
from bidsapp.settings.options import Options, option


@dataclass(frozen=True, kw_only=True)
class Seeded(Options):
    """For work that draws random numbers."""

    random_seed: int = option(0, "seed of everything random", within=(0, inf))


@dataclass(frozen=True, kw_only=True)
class Computing(Seeded):
    """For every command."""

    nprocs: int = option(
        available_cpus,
        "CPUs to use (default: all that the job was given)",
        within=(1, inf),
        aliases=("--n-cpus",),
    )


@dataclass(frozen=True, kw_only=True)
class WithAtlas(Options):
    """For the commands that read an atlas."""

    atlas: Path = option(PACKAGED_ATLAS, "an atlas folder (default: the packaged JHU)", "DIR")


@dataclass(frozen=True, kw_only=True)
class DemoSettings(Computing):
    """`tractpath demo`."""

    output_dir: Path = option(MISSING, "where the cohort and its results go")


@dataclass(frozen=True, kw_only=True)
class RunSettings(Computing):
    """For the commands that write a derivative: both levels, and `tractpath stats`."""

    output_dir: Path = option(MISSING, "where results go")
    scheduler: str | None = option(None, "a Dask scheduler to spread the work over", "ADDRESS")
    work_dir: Path | None = option(None, "a folder for temporary files", "DIR", aliases=("-w",))


@dataclass(frozen=True, kw_only=True)
class LevelSettings(WithAtlas, RunSettings):
    """What both levels share."""

    bids_dir: Path = option(MISSING, "the BIDS dataset; it is only read")
    participant_label: tuple[str, ...] = option(
        (), "only these subjects, with or without sub-", "LABEL", heading="choosing scans"
    )
    session_label: tuple[str, ...] = option((), "only these sessions", "LABEL")
    bids_filter_file: Path | None = option(
        None, 'only scans with these entities, given as JSON: {"dwi": {"run": 1}}', "FILE"
    )
    skip_bids_validator: bool = option(
        False, "accept file names that are not valid BIDS", aliases=("--skip-bids-validation",)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        output = self.output_dir.resolve()
        root = self.bids_dir.resolve()
        if output == root or any(
            p.parent == root and p.match("sub-*") for p in (output, *output.parents)
        ):
            raise UsageError(
                f"{self.output_dir} is both the input and the output, or lies among its scans.\n"
                f"Choose another output folder, such as {self.bids_dir / 'derivatives/tractpath'}."
            )
