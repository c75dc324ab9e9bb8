"""The command line. Each option is a field of the settings, which holds its default."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from bidsapp import settings
from bidsapp.errors import UsageError
from bidsapp.resources import VERSION
from bidsapp.settings import GroupSettings, ParticipantSettings, SimulationSettings

OTHER_COMMANDS = """\
other commands:
  tractpath stats PROFILES PARTICIPANTS OUTPUT_DIR
                                the statistics alone, on profiles from any tool
  tractpath simulate BIDS_DIR   write a twin cohort with known truth
  tractpath demo OUTPUT_DIR     simulate a small cohort and run both levels on it

Every long flag is accepted with - and with _."""

DEFAULTS = {
    field.name: field.default
    for kind in (ParticipantSettings, GroupSettings, SimulationSettings)
    for field in fields(kind)
}


class Parser(argparse.ArgumentParser):
    """Raises its errors, takes `_` for `-` in flags, and leaves out the options not given."""

    def __init__(self, prog: str, usage: str, description: str, epilog: str | None = None) -> None:
        super().__init__(
            prog,
            f"{prog} {usage} [options]",
            description,
            epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        self.add_argument("--version", "-v", action="version", version=f"tractpath {VERSION}")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}.\nSee `{self.prog} --help`.")

    def read(self, arguments: list[str]) -> dict[str, Any]:
        def hyphenated(argument: str) -> str:
            flag, equals, value = argument.partition("=")
            return flag.replace("_", "-") + equals + value if flag.startswith("--") else argument

        given = vars(self.parse_args([hyphenated(argument) for argument in arguments]))
        return {
            name: tuple(dict.fromkeys(value) if isinstance(value[0], str) else value)
            if isinstance(value, list)
            else value
            for name, value in given.items()
        }


def _option(group: Any, flags: str, text: str, **options: Any) -> None:
    """Add an option, taking its type from its default and naming that in the help."""
    default = DEFAULTS[flags.split()[0][2:].replace("-", "_")]
    if isinstance(default, bool):
        options["action"] = "store_true"
    elif isinstance(default, tuple):
        options |= {"nargs": "+", "action": "extend", "type": options.get("type", str)}
        text += f" (default: {' '.join(map(str, default))})" if default else ""
    elif isinstance(default, int | float | str):
        options["type"] = type(default)
        options.setdefault("metavar", None if "choices" in options else "N")
        text += f" (default: {default})"
    group.add_argument(*flags.split(), help=text, **options)


def _add_nprocs_and_seed(group: Any) -> None:
    _option(
        group,
        "--nprocs --n-cpus",
        "CPUs to use (default: all that the job was given)",
        type=int,
        metavar="N",
    )
    _option(group, "--random-seed", "seed of everything random")


def _add_scheduler(group: Any) -> None:
    _option(group, "--scheduler", "a Dask scheduler to spread the work over", metavar="ADDRESS")


def _add_atlas(group: Any) -> None:
    _option(
        group, "--atlas", "an atlas folder (default: the packaged JHU)", type=Path, metavar="DIR"
    )


def app_parser() -> Parser:
    parser = Parser(
        "tractpath",
        "BIDS_DIR OUTPUT_DIR {participant,group}",
        "Maximum density paths of white matter, and their heritability.",
        OTHER_COMMANDS,
    )
    parser.add_argument(
        "bids_dir", type=Path, metavar="BIDS_DIR", help="the BIDS dataset; only read"
    )
    parser.add_argument("output_dir", type=Path, metavar="OUTPUT_DIR", help="where results go")
    parser.add_argument("level", choices=["participant", "group"], help="run participant first")

    both = parser.add_argument_group("both levels")
    _option(both, "--participant-label", "only these subjects", metavar="LABEL")
    _option(both, "--session-label", "only these sessions", metavar="LABEL")
    _option(both, "--bids-filter-file", 'JSON entities under "dwi"', type=Path, metavar="FILE")
    _option(both, "--skip-bids-validator --skip-bids-validation", "accept names that are not BIDS")
    _option(both, "--work-dir -w", "a folder for temporary files", type=Path, metavar="DIR")
    _add_atlas(both)
    _add_nprocs_and_seed(both)
    _add_scheduler(both)

    one = parser.add_argument_group("participant level")
    _option(
        one,
        "--preprocess",
        "correct motion and eddy currents; auto: if raw",
        choices=settings.PREPROCESSING,
    )
    _option(one, "--tracker", "the tractography", choices=settings.TRACKERS)
    _option(one, "--fibers", "fibres to track")
    _option(
        one, "--path-method", "literal is the paper's Algorithm 1", choices=settings.PATH_METHODS
    )
    _option(one, "--sampling", "point is the paper's", choices=settings.SAMPLINGS)
    _option(one, "--smoothing", "FWHM of density and metric images", metavar="MM")
    _option(
        one, "--tractograms", "use this folder's fibres; do not track", type=Path, metavar="DIR"
    )
    _option(one, "--scalar", "sample other maps along the paths too", metavar="NAME=PATTERN")
    _option(one, "--fix-gradients", "correct flipped or swapped gradient axes")
    _option(one, "--force", "redo scans that are up to date")

    tracker = parser.add_argument_group("the streamline tracker")
    _option(tracker, "--step-size", "length of a step", metavar="MM")
    _option(tracker, "--max-angle", "sharpest turn towards a peak", metavar="DEGREES")
    _option(tracker, "--seed-fa", "fibres start where FA is higher", metavar="FA")
    _option(tracker, "--stop-fa", "fibres end where FA is lower", metavar="FA")
    _option(tracker, "--min-length", "shorter fibres are dropped", metavar="MM")

    group = parser.add_argument_group("group level")
    _option(group, "--analyses", "what to analyse", choices=settings.ANALYSES)
    _add_models(parser)
    _add_analyses(parser.add_argument_group("single analyses"))
    return parser


def _add_analyses(group: Any) -> None:
    file, folder = {"type": Path, "metavar": "FILE"}, {"type": Path, "metavar": "DIR"}
    _option(group, "--tract-atlas", "shape: 4D probabilities (default: from the cohort)", **file)
    _option(group, "--clusters", "spectral: clusters to find")
    _option(group, "--spectral-sample", "spectral: fibres that all are compared with")
    _option(group, "--spectral-model", "spectral: label by this saved model", **file)
    _option(group, "--match-fibers", "spectral: find these fibres' nearest", metavar="SCAN:INDEX")
    _option(group, "--symmetric-template", "template, sheets: average with the mirror image")
    _option(group, "--tract-masks", "sheets: masks in the study template's space", **folder)
    _option(group, "--landmarks", "landmarks: how many to find")
    _option(group, "--landmark-table", "landmarks: start from these (name, x, y, z)", **file)
    _option(group, "--landmark-model", "landmarks: predict by this saved model", **file)
    _option(group, "--landmark-reach", "landmarks: how far one may move", metavar="MM")


def stats_parser() -> Parser:
    parser = Parser(
        "tractpath stats",
        "PROFILES PARTICIPANTS OUTPUT_DIR",
        "Heritability, association and reliability of any table of profiles.",
    )
    parser.add_argument(
        "profiles", type=Path, metavar="PROFILES", help="a row for each scan, path and point"
    )
    parser.add_argument(
        "participants", type=Path, metavar="PARTICIPANTS", help="a row for each person"
    )
    parser.add_argument("output_dir", type=Path, metavar="OUTPUT_DIR", help="where results go")
    _add_nprocs_and_seed(parser)
    _add_scheduler(parser)
    _add_models(parser)
    return parser


def _add_models(parser: Parser) -> None:
    models = parser.add_argument_group("statistics")
    _option(models, "--group-label", "write group-NAME/ in place of group/", metavar="NAME")
    _option(models, "--exclude", "subjects or scans to omit, one a line", type=Path, metavar="FILE")
    _option(models, "--metrics", "metrics to test (default: all)", type=str.lower, metavar="METRIC")
    _option(models, "--covariates", "columns that every model adjusts for", metavar="COLUMN")
    _option(models, "--predictors", "columns to test, together in one model", metavar="COLUMN")
    _option(models, "--phenotypes", "further tables about the people", type=Path, metavar="FILE")
    _option(
        models, "--zygosity-codes", "what codes mean, as in 1=MZ 2=DZ 0=n/a", metavar="CODE=KIND"
    )
    _option(
        models,
        "--twin-model",
        "auto: ACE where C is significant, else AE",
        choices=settings.TWIN_MODELS,
    )
    _option(models, "--permutations", "permutations for family-wise error")
    _option(models, "--cluster-threshold", "sites with a smaller p form clusters", metavar="P")

    snps = parser.add_argument_group("SNPs")
    _option(snps, "--genotypes", "a PLINK .bed or a table of dosages", type=Path, metavar="FILE")
    _option(snps, "--snps", "candidates, or a file of them (default: scan all)", metavar="ID")
    _option(
        snps,
        "--relatedness",
        "what SNP tests take relatedness from",
        choices=settings.RELATEDNESS,
    )
    _option(snps, "--min-maf", "a scan skips SNPs with a rarer minor allele", metavar="FREQUENCY")
    _option(snps, "--snp-threshold", "a scan keeps the tests with a p up to this", metavar="P")


def simulate_parser() -> Parser:
    parser = Parser("tractpath simulate", "BIDS_DIR", "Write a twin cohort with known truth.")
    parser.add_argument("bids_dir", type=Path, metavar="BIDS_DIR", help="a new or empty folder")
    _add_atlas(parser)
    _add_nprocs_and_seed(parser)

    people = parser.add_argument_group("people")
    _option(people, "--mz-pairs", "pairs of identical twins")
    _option(people, "--dz-pairs", "pairs of fraternal twins")
    _option(people, "--siblings", "families that also have a sibling")
    _option(people, "--repeats", "people who are scanned twice")

    planted = parser.add_argument_group("what is planted in FA")
    _option(planted, "--fa-sd", "standard deviation between people", metavar="FA")
    _option(
        planted, "--a2", "heritability; several spread along each path", type=float, metavar="SHARE"
    )
    _option(planted, "--c2", "shared environment, likewise", type=float, metavar="SHARE")
    _option(planted, "--components", "path, a2 and c2 of single paths", type=Path, metavar="TSV")
    _option(planted, "--snp-effect", "change for each allele of one SNP", metavar="FA")
    _option(planted, "--snp-path", "the path it acts on", metavar="PATH")
    _option(planted, "--group-effect", "change in the patient group", metavar="FA")
    _option(planted, "--group-path", "the path it acts on", metavar="PATH")

    anatomy = parser.add_argument_group("anatomy")
    _option(anatomy, "--from-scan", "start from this real scan", type=Path, metavar="DWI")
    _option(anatomy, "--deformation", "SD of each head's smooth deformation", metavar="MM")
    _option(anatomy, "--bundle-shift", "SD of each bundle's shift along and across", metavar="MM")

    scanning = parser.add_argument_group("scanning")
    _option(scanning, "--voxel-size", "edge of a voxel", metavar="MM")
    _option(scanning, "--directions", "gradient directions")
    _option(scanning, "--b-value", "in s/mm^2")
    _option(scanning, "--snr", "signal to noise of white matter at b0")
    _option(scanning, "--pose", "SD of the head's tilt in the scanner", metavar="DEGREES")
    _option(scanning, "--motion", "largest drift on each axis, in degrees and mm")
    _option(scanning, "--eddy", "shear by eddy currents, in mm per mm")
    return parser


def demo_parser() -> Parser:
    parser = Parser("tractpath demo", "OUTPUT_DIR", "Simulate a small cohort and analyse it.")
    parser.add_argument("output_dir", type=Path, metavar="OUTPUT_DIR", help="where everything goes")
    _add_nprocs_and_seed(parser)
    return parser
