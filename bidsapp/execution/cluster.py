"""Spreading independent pieces of work over threads, or over a dask.distributed cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from threadpoolctl import threadpool_limits

from bidsapp.compiled import Item, Result, in_threads
from bidsapp.errors import MissingInputError, UsageError
from bidsapp.resources import VERSION

CONNECT_SECONDS = 20
# So many pieces are handed to the cluster ahead of the one that is waited for.
PIECES_AHEAD = 2_000


def spread(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, scheduler: str | None
) -> Iterator[Result]:
    """Like `map`, in order. The function and the items must be able to travel by pickle."""
    if scheduler is None:
        return in_threads(function, items, threads)
    return on_cluster(function, items, scheduler)


def on_cluster(
    function: Callable[[Item], Result], items: Iterable[Item], address: str
) -> Iterator[Result]:
    """Like `map`, in order, on the workers of the Dask scheduler at `address`."""
    with _connect(address) as client:
        # The scheduler keeps a task's recipe, unlike scattered data, so this outlives any worker.
        shared = client.submit(_Parcel(function).open, pure=False)
        waiting: deque[Any] = deque()
        for item in items:
            waiting.append(client.submit(_Parcel(item).give_to, shared, VERSION, pure=False))
            if len(waiting) > PIECES_AHEAD:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


class _Parcel:
    """Hides a value from Dask, which would look for tasks and keys inside it."""

    def __init__(self, content: Any) -> None:
        self._content = content

    def open(self) -> Any:
        return self._content

    def give_to(self, function: Callable[[Any], Any], version: str) -> Any:
        if version != VERSION:
            raise UsageError(
                f"A worker runs tractpath {VERSION}, but this run is {version}.\n"
                "Start the workers from the same installation or image."
            )
        # Not undone afterwards, since the worker's other threads rely on it too.
        threadpool_limits(1, user_api="blas")
        return function(self._content)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise UsageError(
            "--scheduler needs dask.distributed, which is not installed.\n"
            "Install tractpath with its extra: pip install '.[cluster]'."
        ) from error
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MissingInputError(
            f"No Dask scheduler answers at {address} ({error}).\n"
            "Give the address that `dask scheduler` prints, like tcp://node12:8786."
        ) from error
