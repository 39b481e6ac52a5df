"""Forward-backward in lanes, on evidence that the parts have computed."""

from typing import Any

from .._common.arrays import Array
from .jit import helper, lane_kernel
from .lane_chain import backward, drive, forward
from .lane_jobs import FIRST, LAST, MEMBER, START, STOP, extents, fill, report
from .lanes import LANES, carve, exp, gather, if_greater, keep_loops_rolled, spread
from .seams import open_seams, report_transfer


def fields(k: int, states: int, d: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The shapes of the parameters that the kernel reads, and of the sums that it writes."""
    sums = {"llf": (), "transition": (k, k), "logit_score": (k, k, d), "logit_info": (k, k, d, d)}
    return {"transition": (k, k), "logits": (k, k, d)}, sums | {"initial": (states,)}


def vectors(rows: int, dims: tuple[int, ...]) -> int:
    """The scratch space for jobs of up to ``rows`` rows, besides that for their records."""
    k, states, d = dims
    return rows * (2 * states + d + 1 + k * k * (d > 0)) + 3 * states


@helper
def _load(source: Any, jobs: Array, index: Array, density: Any, counted: Any, drivers: Any) -> Any:
    """Write each job's densities, over the row's largest; return the logs taken out."""
    evidence, driver_values, _ = source
    place, scaled, begin, end, chosen, member = (
        index[0],
        index[1],
        index[2],
        index[3],
        index[4],
        index[5],
    )
    keep_loops_rolled()
    _, states, rows = evidence.shape
    first, last, length = extents(jobs, chosen, index)
    taken = spread(0.0)
    for t in range(len(density)):
        for lane in range(LANES):
            row = min(begin[lane] + t, end[lane])
            place[lane], scaled[lane] = member[lane] * states * rows + row, row * drivers.shape[1]
        for c in range(drivers.shape[1]):
            drivers[t, c] = gather(driver_values, scaled, c)
        top = spread(-1e300)
        for j in range(states):
            density[t, j] = value = if_greater(length, t, gather(evidence, place, j * rows), 0.0)
            top = if_greater(value, top, value, top)
        for j in range(states):
            density[t, j] = if_greater(density[t, j], -1e300, exp(density[t, j] - top), 0.0)
        counted[t] = if_greater(first, t, 0.0, if_greater(last, t, 1.0, 0.0))
        taken += counted[t] * top
    return taken


@lane_kernel
def smooth(
    source: tuple[Array, Array, Array],
    dims: tuple[int, int, int],
    members: Array,
    jobs: Array,
    order: Array,
    initial: Array,
    index: Array,
    space: Array,
    out: Array,
    edges: Array,
    ends: Array,
    transfers: Array,
) -> None:
    """Like ``fused_sums``, for the chain alone.

    ``source`` is the evidence, the drivers, and where to write the smoothed probabilities. The
    first and the last are [member, state, row].
    """
    keep_loops_rolled()
    (k, states, d), smoothed = dims, source[2]
    chosen, member, scaled = index[4], index[5], index[1]
    params, _ = carve(space, 0, (members.shape[1],))
    transition, at = carve(space, 0, (k, k))
    logits, sums_at = carve(space, at, (k, k, d))
    sums, _ = carve(space, sums_at, (out.shape[1],))
    flow, at = carve(space, sums_at + 1, (k, k))
    score, at = carve(space, at, (k, k, d))
    info, at = carve(space, at, (k, k, d, d))
    start_score, at = carve(space, at, (states,))
    entry, at = carve(space, at, (states,))
    ahead, rows_at = carve(space, at, (2 * states,))

    for block in range(0, len(order), LANES):
        used = min(LANES, len(order) - block)
        for lane in range(LANES):
            chosen[lane] = order[block + min(lane, used - 1)]
            member[lane] = jobs[chosen[lane], MEMBER]
        n = jobs[chosen[0], STOP] - jobs[chosen[0], START]
        filtered, message_at = carve(space, rows_at, (n, states))
        message, at = carve(space, message_at, (n, states))
        counted, at = carve(space, at, (n,))
        drivers, at = carve(space, at, (n, d))
        matrices, _ = carve(space, at if d else 0, (n if d else 1, k, k))
        fill(members, member, scaled, params)
        fill(initial, chosen, scaled, entry)
        for c in range(len(sums)):
            sums[c] = spread(0.0)

        pasts = states // k
        sums[0] = _load(source, jobs, index, message, counted, drivers)
        if d:
            drive(transition, logits, drivers, matrices)
        if len(ends):
            open_seams(message, counted, space, message_at, index[6], chosen, ends)
        for run in range(max(len(transfers), 1)):
            for j in range(len(transfers)):
                entry[j] = spread(j == run)
            sums[0] += forward(entry, matrices, counted, message, filtered, pasts)
            if len(transfers):
                report_transfer(space, rows_at, sums_at, index[6], chosen, transfers[run])
        if len(transfers):
            continue
        backward(matrices, drivers, counted, message, filtered, ahead, (flow, score, info), pasts)
        for j in range(states):
            start_score[j] = ahead[j]
        for lane in range(used):
            report(space, (sums_at, rows_at, message_at), lane, chosen[lane], jobs, (out, edges))

        for t in range(n):
            for j in range(states):
                filtered[t, j] *= message[t, j]
        for head in range(0, n, 32):  # a few rows at a time, to transpose within the cache
            for lane in range(used):
                job = chosen[lane]
                start = jobs[job, START]
                low, high = (
                    max(head, jobs[job, FIRST] - start),
                    min(head + 32, jobs[job, LAST] - start),
                )
                for j in range(states):
                    for t in range(low, high):
                        value = space[(rows_at + t * states + j) * LANES + lane]
                        smoothed[member[lane], j, start + t] = value
