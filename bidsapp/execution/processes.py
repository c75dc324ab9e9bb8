"""Running pieces of work in other Python processes, and hearing what they log.

The processes are loky's, since with the standard library's a script that calls tractpath would
need a `__main__` guard. A pool breaks as a whole when one of its workers is killed, so each worker
is a pool of its own, and takes only its own piece with it.
"""

import logging
import logging.handlers
import os
import re
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from multiprocessing.connection import Connection, Pipe, wait
from types import SimpleNamespace
from typing import Any, TypeVar

from loky import BrokenProcessPool, ProcessPoolExecutor

from bidsapp.machine import THREAD_VARIABLES

Item = TypeVar("Item")
Result = TypeVar("Result")
POLL_SECONDS = 0.1


def in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], processes: int
) -> Iterator[tuple[Item, Result | ChildProcessError]]:
    """Each item with its result, as they finish; with an error if its process died."""
    waiting, workers = deque(items), [_Worker() for _ in range(processes)]
    running: dict[_Worker, tuple[Item, Future[Result]]] = {}
    try:
        while waiting or running:
            for worker in [worker for worker in workers if worker not in running][: len(waiting)]:
                running[worker] = waiting[0], worker.pool.submit(function, waiting.popleft())
            wait([worker.line for worker in running], POLL_SECONDS)
            for worker, (item, future) in list(running.items()):
                is_done = future.done()
                worker.pass_on_log()
                if is_done:
                    del running[worker]
                    if isinstance(error := future.exception(), BrokenProcessPool):
                        worker.stop(at_once=True)
                        workers[workers.index(worker)] = _Worker()
                        code = re.search(r"\{(.+?)\}", str(error))
                        yield (
                            item,
                            ChildProcessError(
                                f"its process ended by {code[1] if code else 'a fault'}"
                            ),
                        )
                    else:
                        yield item, future.result()
    finally:
        for worker in workers:
            worker.stop(at_once=worker in running)


class _Worker:
    """One process. Its log comes over the `line`, and it ends when that closes."""

    def __init__(self) -> None:
        self.line, far_end = Pipe()
        # It gets its parent's search path, and none of the variables that a host may leak.
        environment = {name: "" for name in os.environ if name.startswith("PYTHON")}
        environment |= dict.fromkeys(["PYTHONSAFEPATH", "PYTHONNOUSERSITE", *THREAD_VARIABLES], "1")
        environment["PYTHONPATH"] = os.pathsep.join(sys.path)
        environment["PYTHONUTF8"] = str(sys.flags.utf8_mode)
        # loky would take a larger scan after a smaller one for a leak, and warn of it.
        environment["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e15"
        self.pool = ProcessPoolExecutor(1, initializer=_begin, initargs=(far_end,), env=environment)

    def pass_on_log(self) -> None:
        while self.line.poll():
            record = self.line.recv()
            if (logger := logging.getLogger(record.name)).isEnabledFor(record.levelno):
                logger.handle(record)

    def stop(self, *, at_once: bool) -> None:
        self.pool.shutdown(kill_workers=at_once)
        self.line.close()


def _begin(line: Connection) -> None:
    """In a new worker: send the log to the parent, leave Ctrl-C to it, and do not outlive it."""

    def end_with_parent() -> None:
        line.poll(None)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    queue: Any = SimpleNamespace(put_nowait=line.send)
    log = logging.getLogger("bidsapp")
    log.handlers, log.propagate = [logging.handlers.QueueHandler(queue)], False
    log.setLevel(logging.DEBUG)
