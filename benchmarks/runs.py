"""What the benchmarks share: their arguments, and running tractpath as a user would."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import SupportsFloat

import pandas as pd

from bidsapp.cli.main import main


def folders(description: str | None, *names: str) -> list[Path]:
    """The folders that a benchmark takes on its command line."""
    parser = argparse.ArgumentParser(description=description)
    for name in names:
        parser.add_argument(name, type=Path)
    return list(vars(parser.parse_args()).values())


def tractpath(*arguments: object) -> None:
    if code := main([str(argument) for argument in arguments]):
        raise SystemExit(code)


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep="\t")


def show(rows: Mapping[str, Mapping[str, SupportsFloat]]) -> None:
    print(pd.DataFrame(rows).T.to_string(float_format="{:.5g}".format, na_rep="n/a"))
