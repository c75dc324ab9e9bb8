"""Telling the user what is going on: a bar on a terminal, plain lines in a batch log."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import rich
from rich.progress import Progress

from bidsapp.compiled import Item

log = logging.getLogger(__name__)

LINES_PER_STEP = 4


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the amount of work just done."""
    console = rich.get_console()
    if console.is_terminal and log.isEnabledFor(logging.INFO):
        with Progress(console=console, transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda amount: bar.advance(task, amount)
        log.info("%s: done", label)
        return

    done = 0
    log.info("%s: 0 of %d", label, total)

    def advance(amount: int) -> None:
        nonlocal done
        before, done = done, done + amount
        if LINES_PER_STEP * done // total > LINES_PER_STEP * before // total:
            log.info("%s: %d of %d", label, done, total)

    yield advance


def counted_off(label: str, items: Iterable[Item], total: int) -> Iterator[Item]:
    """The `total` items in turn, while the user is told how many are done."""
    with progress(label, total) as advance:
        for item in items:
            advance(1)
            yield item
