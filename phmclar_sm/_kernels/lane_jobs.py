"""Jobs for the lanes: each is a run of rows under one set of parameters."""

import threading
from typing import Any

import numpy as np

from .._common.arrays import Array
from .jit import helper
from .lanes import LANES, gather

# Columns of a job. It reads rows START:STOP and counts rows FIRST:LAST; the rest is margin.
MEMBER, START, FIRST, LAST, STOP = range(5)

_kept = threading.local()
_KEPT_BYTES = 1 << 25  # fresh memory costs as much to map as to fill


def workspace(vectors: int) -> Array:
    """Aligned scratch space, which is this thread's until it next asks."""
    buffer = getattr(_kept, "buffer", None)
    if buffer is None or len(buffer) < LANES * (vectors + 1):
        buffer = np.empty(LANES * (vectors + 1))
        _kept.buffer = buffer if buffer.nbytes <= _KEPT_BYTES else None
    return buffer[-buffer.ctypes.data // 8 % LANES :][: LANES * vectors]


@helper
def fill(table: Array, which: Array, scaled: Array, out: Any) -> None:
    """Put row ``which[lane]`` of a table in each lane."""
    for lane in range(LANES):
        scaled[lane] = which[lane] * table.shape[1]
    for c in range(table.shape[1]):
        out[c] = gather(table, scaled, c)


@helper
def extents(jobs: Array, chosen: Array, index: Array) -> tuple[Any, Any, Any]:
    """FIRST, LAST and STOP from each job's start.

    ``index[2]`` and ``index[3]`` get its first and last row, and ``index[6]`` their difference.
    """
    scaled = index[1]
    for lane in range(LANES):
        scaled[lane] = chosen[lane] * jobs.shape[1]
        index[2, lane], index[3, lane] = jobs[chosen[lane], START], jobs[chosen[lane], STOP] - 1
        index[6, lane] = index[3, lane] - index[2, lane]
    start = gather(jobs, scaled, START)
    first, last = gather(jobs, scaled, FIRST) - start, gather(jobs, scaled, LAST) - start
    return first, last, gather(jobs, scaled, STOP) - start


@helper
def report(
    space: Array, places: tuple[int, int, int], lane: int, job: int, jobs: Array, results: Any
) -> None:
    """Copy out a lane's sums, given where they, the filtered laws and the messages are.

    ``edges[job, side, 0 or 1]``, unless empty, receives the filtered law and the backward message
    at the row before FIRST and the row before LAST.
    """
    sums_at, filtered_at, message_at = places
    out, edges = results
    states = edges.shape[3]
    for c in range(out.shape[1]):
        out[job, c] = space[(sums_at + c) * LANES + lane]
    for side in range(2 if len(edges) else 0):
        t = max(jobs[job, FIRST + side] - 1 - jobs[job, START], 0)
        for j in range(states):
            edges[job, side, 0, j] = space[(filtered_at + t * states + j) * LANES + lane]
            edges[job, side, 1, j] = space[(message_at + t * states + j) * LANES + lane]
