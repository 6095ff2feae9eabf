"""Feeding a lazy result to the cluster a few blocks at a time.

Only the tasks behind the blocks in flight exist at any moment, so neither the client nor the scheduler grows
with the raster, and the workers hold only what those blocks need.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task
from dask.tokenize import normalize_token
from dask.utils import ensure_dict
from distributed import Client, Future, KilledWorker
from distributed.client import FutureCancelledError

from heatfield.errors import HeatfieldError
from heatfield.pipeline.fusion import fuse

# Blocks in flight for each worker thread. They are topped up when half are done.
BLOCKS_A_THREAD = 12
# A cap on the tasks behind the blocks in flight, for blocks that each gather a whole scene.
TASKS_A_THREAD = 1500
# With this many blocks for each thread, all threads stay busy even if a block is a single task.
PLENTY_A_THREAD = 16
POLL_SECONDS = 2.0
LOST_SCHEDULER = "The connection to the scheduler was lost. Run the same command again to resume."


class _Batch(dict[Any, Any]):
    """A graph with a random name. Dask would pickle every task twice more, to name the graph by its hash."""


normalize_token.register(_Batch, lambda batch: uuid4().hex)


def run_in_batches(
    client: Client, graph: HighLevelGraph, tasks: Iterable[Task], count: int, patience: float
) -> Iterator[Any]:
    """Yield the result of each of `count` tasks, in any order. The tasks depend on keys of `graph`."""
    queue, flying, landed = iter(tasks), set[Future](), SimpleQueue[Future]()
    threads, tasks_a_block, submitted = _threads(client), TASKS_A_THREAD / 2, 0
    staffed_at = checked_at = time.monotonic()
    try:
        while True:
            room = max(threads, 1) * max(2, min(BLOCKS_A_THREAD, int(TASKS_A_THREAD / tasks_a_block)))
            if len(flying) <= room // 2 and (batch := list(islice(queue, room - len(flying)))):
                scarce = count < PLENTY_A_THREAD * max(threads, 1)
                futures, size = _submit(client, graph, batch, -submitted, keep_branches=scarce)
                flying.update(futures)
                for future in futures:
                    future.add_done_callback(landed.put)
                tasks_a_block, submitted = size / len(batch), submitted + 1
            if not flying:
                return
            for future in _next_done(landed):
                flying.remove(future)
                yield _result(future)
            if (now := time.monotonic()) - checked_at >= POLL_SECONDS:
                threads, checked_at = _threads(client), now
                staffed_at = now if threads else staffed_at
                if now - staffed_at > patience:
                    raise HeatfieldError(
                        f"The cluster has had no workers for {patience:.0f} s. Start some, and run the same "
                        "command again to resume."
                    )
    finally:
        for future in flying:
            future.release()


def _submit(
    client: Client, graph: HighLevelGraph, batch: list[Task], priority: int, keep_branches: bool
) -> tuple[list[Future], int]:
    needed, wanted = {key for task in batch for key in task.dependencies}, {task.key: task for task in batch}
    tasks = ensure_dict(graph.cull(needed)) | wanted
    fused = _Batch(fuse(tasks, wanted, keep_branches=keep_branches))
    return client.get(fused, list(wanted), sync=False, priority=priority), len(tasks)


def _next_done(landed: SimpleQueue[Future]) -> list[Future]:
    with suppress(Empty):
        return [landed.get(timeout=POLL_SECONDS)]
    return []


def _result(future: Future) -> Any:
    try:
        return future.result()
    except FutureCancelledError:
        raise HeatfieldError(LOST_SCHEDULER) from None
    except KilledWorker:
        raise HeatfieldError(
            "Workers died again and again on one task, most likely for want of memory. Give each more "
            "(--memory, or dask worker --memory-limit), and run the same command again to resume."
        ) from None


def _threads(client: Client) -> int:
    if client.status != "running":
        raise HeatfieldError(LOST_SCHEDULER)
    return int(sum(client.nthreads().values()))
