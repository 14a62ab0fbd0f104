"""Run independent tasks on local cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any, TypeVar

from darkpool_router.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")
_RESTARTS = 3
_CONNECT_SECS = 10
_WAIT_FOR_WORKERS_SECS = 60


def on_cores(
    function: Callable[[Task], Result], tasks: Sequence[Task], workers: int
) -> Iterator[tuple[int, Result]]:
    """Yield (index, result) as tasks end. Tasks that a dying worker took down are run again."""
    waiting = set(range(len(tasks)))
    for restarts_left in range(_RESTARTS, -1, -1):
        context = multiprocessing.get_context("spawn")
        watched, held = context.Pipe(duplex=False)
        count = min(workers, len(waiting))
        executor = ProcessPoolExecutor(count, context, _exit_when_closed, (watched,))
        try:
            with signals_deferred(), _without_ctrl_c():  # the workers start here
                futures = {executor.submit(function, tasks[at]): at for at in sorted(waiting)}
            for future in as_completed(futures):
                yield futures[future], future.result()
                waiting.remove(futures[future])
            executor.shutdown()
            return
        except BrokenProcessPool:
            if not restarts_left:
                raise InputError(
                    "worker processes keep dying. They may be out of memory, or the script may "
                    "lack `if __name__ == '__main__':`. Try one worker"
                ) from None
        finally:
            held.close()
            executor.shutdown(cancel_futures=True)


def _exit_when_closed(pipe: Any) -> None:
    """End this worker once the pipe closes, as it does when the run stops or its process dies."""

    def watch() -> None:
        wait([pipe])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _without_ctrl_c() -> Iterator[None]:
    """Block Ctrl-C for good in the processes that start within, where the system can."""
    if sys.platform == "win32":
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def signals_deferred() -> Iterator[list[int]]:
    """Handle Ctrl-C and SIGTERM only when the block ends. Yield the list of those that came."""
    caught, handlers = list[int](), {}
    for number in signal.SIGINT, signal.SIGTERM:
        if callable(signal.getsignal(number)):
            with suppress(ValueError):  # only the main thread has handlers
                handlers[number] = signal.signal(number, lambda came, _: caught.append(came))
    try:
        yield caught
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def on_cluster(
    function: Callable[[Task], Result], tasks: Sequence[Task], address: str
) -> Iterator[tuple[int, Result]]:
    """Yield (index, result) as tasks end. The scheduler reassigns the tasks of a lost worker."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install the extra named 'cluster'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECS)
        except TimeoutError:
            raise InputError(f"--scheduler {address}: the cluster has no workers") from None
        futures = client.map(function, tasks, pure=False)
        indices = {future.key: index for index, future in enumerate(futures)}
        try:
            ended = distributed.as_completed(futures, with_results=True, loop=client.loop)
            for future, result in ended:
                yield indices[future.key], result
        except distributed.KilledWorker as error:
            raise InputError(f"--scheduler {address}: workers keep dying: {error}") from None
