"""Finding the same person or session in tables that spell the id differently."""

import logging
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

log = logging.getLogger(__name__)


def with_prefix(label: str, prefix: str = "sub-") -> str:
    """The label with its BIDS prefix exactly once: 04 and SUB-04 both become sub-04."""
    return prefix + (label[len(prefix) :] if label.lower().startswith(prefix) else label)


def in_numeric_order(name: str) -> tuple[str, str]:
    """A key that sorts ses-2 before ses-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name), name


def respell(listed: Iterable[str], known: Iterable[str], prefix: str = "sub-") -> dict[str, str]:
    """Each listed id with its prefix, and spelled as the known id that it stands for, if any.

    An exact match comes first. Failing that, case, punctuation and the leading zeros that a
    spreadsheet drops are ignored, where that leaves one candidate on each side.
    """
    prefixed = {label: with_prefix(label, prefix) for label in listed}
    names, known = set(prefixed.values()), set(known)
    alike = Counter(map(_loose, names)), Counter(map(_loose, known))
    free = {
        key: name for name in known - names if alike[0][key := _loose(name)] == alike[1][key] == 1
    }

    def spelled(name: str) -> str:
        match = free.get(_loose(name), name)
        return name if _numbers_differ(name, match) else match

    return {label: spelled(name) for label, name in prefixed.items()}


def people_named(path: Path, listed: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Map a file's `listed` ids to the `known` ones by `respell`, and log any inexact match."""
    names = respell(listed, known)
    if guessed := [(label, name) for label, name in names.items() if with_prefix(label) != name]:
        log.info("%s: ids such as '%s' are taken for '%s'.", path, *guessed[0])
    return names


def _loose(name: str) -> str:
    label = re.sub(r"(?<=\d)\.0$", "", name.partition("-")[2].casefold())
    return re.sub(r"^(sub|ses)_|[\W_]", "", label).lstrip("0")


def _numbers_differ(first: str, second: str) -> bool:
    """BIDS allows no punctuation, so 111 may stand for 1-11; but 11-1 is someone else."""
    own, other = (list(map(int, re.findall(r"\d+", name))) for name in (first, second))
    return len(own) == len(other) > 1 and own != other
