"""Run independent tasks on local cores, or on a Dask cluster."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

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
        executor = ProcessPoolExecutor(min(workers, len(waiting)), mp_context=context)
        try:
            futures = {executor.submit(function, tasks[index]): index for index in sorted(waiting)}
            for future in as_completed(futures):
                yield futures[future], future.result()
                waiting.remove(futures[future])
            return
        except BrokenProcessPool:
            if not restarts_left:
                raise InputError(
                    "worker processes keep dying. They may be out of memory, or the script may "
                    "lack `if __name__ == '__main__':`. Try one worker"
                ) from None
        finally:
            executor.shutdown(cancel_futures=True)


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
