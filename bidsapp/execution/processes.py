"""Running pieces of work in other Python processes, and hearing what they log.

Unlike with multiprocessing, a script that calls tractpath needs no `__main__` guard, a worker
ends with its parent, and a worker that is killed takes only its own piece with it.
"""

import logging
import logging.handlers
import os
import pickle
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, TypeVar

from bidsapp.machine import THREAD_VARIABLES

Item = TypeVar("Item")
Result = TypeVar("Result")

# A worker gets its parent's search path, and nothing from PYTHONPATH or the current folder.
START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], processes: int
) -> Iterator[tuple[Item, Result | ChildProcessError]]:
    """Each item with its result, as they finish; with an error if its process died."""
    workers = [_Worker() for _ in range(processes)]
    idle: SimpleQueue[_Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(item: Item) -> tuple[Item, Any]:
        worker = idle.get()
        try:
            return item, worker.call(function, item)
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(processes)
    try:
        for done in as_completed([pool.submit(run, item) for item in items]):
            yield done.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        self._process, self._stopped = _start(), False

    def call(self, function: Callable[[Any], Any], item: Any) -> Any:
        process = self._process
        assert process.stdin and process.stdout
        try:
            _send(process.stdin, (function, item))
            while isinstance(answer := pickle.load(process.stdout), logging.LogRecord):
                if (logger := logging.getLogger(answer.name)).isEnabledFor(answer.levelno):
                    logger.handle(answer)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            _end(process)
            if not self._stopped:
                self._process = _start()
            return ChildProcessError(f"its process ended with the code {process.returncode}")
        if isinstance(answer, Exception):
            raise answer
        return answer

    def stop(self) -> None:
        self._stopped = True
        _end(self._process)


def _start() -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-I", "-X", f"utf8={sys.flags.utf8_mode}", "-c", START, *sys.path]
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "1")
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def _end(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:
        process.kill()


def _send(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def serve() -> None:
    """A worker's life: answer each piece on standard input, until that ends."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    class Forwarder(logging.handlers.QueueHandler):
        def emit(self, record: logging.LogRecord) -> None:
            try:
                _send(answers, self.prepare(record))
            except OSError:
                os._exit(1)

    log = logging.getLogger("bidsapp")
    log.handlers = [Forwarder(SimpleQueue())]
    log.propagate = False
    log.setLevel(logging.DEBUG)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            function, item = pickle.load(sys.stdin.buffer)
            try:
                answer = function(item)
            except Exception as error:
                log.debug("%s", traceback.format_exc())
                answer = error
            _send(answers, answer)
    os._exit(0)
