"""The fast E-step: ``LANES`` jobs at a time, each a run of rows under one set of parameters.

A lane may be another sequence, another piece of a long one, or another start of a search.
"""

from typing import Any

from .._common.arrays import Array
from .jit import helper, lane_kernel
from .lane_chain import backward, drive, forward
from .lane_jobs import FIRST, MEMBER, START, STOP, extents, fill, report
from .lane_regression import densities, identify, moments
from .lanes import LANES, carve, gather, if_greater, keep_loops_rolled, spread
from .seams import open_seams, report_transfer


def fields(k: int, m: int, d: int, g: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The shapes of the parameters that the kernel reads, and of the sums that it writes.

    There are k regimes, m terms and d drivers. g is m, or zero to leave out the Gram matrix.
    """
    params: dict[str, Any] = {
        "transition": (k, k),
        "logits": (k, k, d),
        "coef": (k, m),
        "precision": (k,),
    }
    params |= {"log_scale": (k,), "label_floor": (k,)}
    params |= dict.fromkeys(["label_gain", "log_norm", "inverse_df"], ())
    sums = {"llf": (), "transition": (k, k), "logit_score": (k, k, d), "logit_info": (k, k, d, d)}
    sums |= {"initial": (k,), "count": (k,), "weight": (k,), "gram": (k, g, g), "cross": (k, m)}
    sums |= {"square": (k,), "log_kernel": (), "agreement": (k, k), "totals": (k, m + 1)}
    return params, sums


def vectors(rows: int, dims: tuple[int, ...]) -> int:
    """The scratch space for jobs of up to ``rows`` rows, besides that for their records."""
    k, m, d, _ = dims
    return rows * (3 * k + m + d + 4 + k * k * (d > 0)) + 5 * k


@helper
def _load(source: Any, jobs: Array, chosen: Array, index: Array, rows: Any, extra: Any) -> None:
    """Transpose each job's rows into its lane, padding short jobs with empty rows.

    ``has_density`` is empty if every row has one.
    """
    values, has_density, codes, table, driver_values = source
    data, observed, counted = rows
    drivers, labelled, base = extra
    row, scaled, begin, end = index[0], index[1], index[2], index[3]
    first, last, length = extents(jobs, chosen, index)
    for t in range(len(data)):
        for lane in range(LANES):
            row[lane] = min(begin[lane] + t, end[lane])
            scaled[lane] = row[lane] * data.shape[1]
        counted[t] = if_greater(first, t, 0.0, if_greater(last, t, 1.0, 0.0))
        observed[t] = if_greater(length, t, 1.0, 0.0)
        if len(has_density):
            observed[t] *= gather(has_density, row, 0)
        for c in range(data.shape[1]):
            data[t, c] = if_greater(observed[t], 0.0, gather(values, scaled, c), 0.0)
        if drivers.shape[1]:
            for lane in range(LANES):
                scaled[lane] = row[lane] * drivers.shape[1]
            for c in range(drivers.shape[1]):
                drivers[t, c] = gather(driver_values, scaled, c)
        if len(base):
            labelled[t] = if_greater(length, t, gather(codes, row, 0), 0.0)
            for lane in range(LANES):
                scaled[lane] = codes[row[lane]] * base.shape[1]
            for j in range(base.shape[1]):
                base[t, j] = if_greater(labelled[t], 0.0, gather(table, scaled, j), 1.0)


@lane_kernel
def fused_sums(
    source: Any,
    dims: tuple[int, int, int, int],
    options: tuple[bool, bool, bool],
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
    """Write each job's sums to ``out``.

    ``order`` lists the jobs, longest first. ``members`` and ``out`` are laid out as in ``fields``.
    ``ends`` and ``transfers`` are empty, except in the passes of ``seams.py``.
    """
    keep_loops_rolled()
    k, m, d, g = dims
    student, has_labels, complete = options
    chosen, member, scaled = index[4], index[5], index[1]

    params, _ = carve(space, 0, (members.shape[1],))
    transition, at = carve(space, 0, (k, k))
    logits, at = carve(space, at, (k, k, d))
    coef, at = carve(space, at, (k, m))
    precision, at = carve(space, at, (k,))
    log_norm, at = carve(space, at, (k,))
    floor, at = carve(space, at, (k,))
    scalars, sums_at = carve(space, at, (3,))

    sums, _ = carve(space, sums_at, (out.shape[1],))
    flow, at = carve(space, sums_at + 1, (k, k))
    score, at = carve(space, at, (k, k, d))
    info, at = carve(space, at, (k, k, d, d))
    start_score, at = carve(space, at, (k,))
    count, at = carve(space, at, (k,))
    weight, at = carve(space, at, (k,))
    gram, at = carve(space, at, (k, g, g))
    cross, at = carve(space, at, (k, m))
    square, at = carve(space, at, (k,))
    log_kernel, at = carve(space, at, (1,))
    agreement, at = carve(space, at, (k, k))
    totals, at = carve(space, at, (k, m + 1))

    entry, at = carve(space, at, (k,))
    ahead, rows_at = carve(space, at, (2 * k,))

    for block in range(0, len(order), LANES):
        used = min(LANES, len(order) - block)
        same_rows = block > 0
        for lane in range(LANES):
            job = order[block + min(lane, used - 1)]
            same_rows = same_rows and jobs[job, FIRST] == jobs[chosen[lane], FIRST]
            chosen[lane], member[lane] = job, jobs[job, MEMBER]
        n = jobs[chosen[0], STOP] - jobs[chosen[0], START]

        filtered, message_at = carve(space, rows_at, (n, k))
        message, at = carve(space, message_at, (n, k))
        data, at = carve(space, at, (n, m + 1))
        observed, at = carve(space, at, (n,))
        counted, at = carve(space, at, (n,))
        drivers, at = carve(space, at, (n, d))
        labelled, at = carve(space, at, (n,))
        base, at = carve(space, at, (n if has_labels else 0, k))
        matrices, _ = carve(space, at if d else 0, (n if d else 1, k, k))
        rows, labels = (data, observed, counted), (labelled, base)
        if not same_rows:
            _load(source, jobs, chosen, index, rows, (drivers, labelled, base))
        fill(members, member, scaled, params)
        fill(initial, chosen, scaled, entry)
        for j in range(k):
            log_norm[j] = scalars[1] - log_norm[j]
        for c in range(len(sums)):
            sums[c] = spread(0.0)

        law = coef, precision, log_norm, scalars[2]
        sums[0] = densities(rows, law, student, labels, (floor, scalars[0]), message)
        if d:
            drive(transition, logits, drivers, matrices)
        if len(ends):
            open_seams(message, counted, space, message_at, index[6], chosen, ends)
        for run in range(max(len(transfers), 1)):
            for j in range(len(transfers)):
                entry[j] = spread(j == run)
            sums[0] += forward(entry, matrices, counted, message, filtered, 1)
            if len(transfers):
                report_transfer(space, rows_at, sums_at, index[6], chosen, transfers[run])
        if len(transfers):
            continue
        backward(matrices, drivers, counted, message, filtered, ahead, (flow, score, info), 1)
        regression = count, weight, gram, cross, square, log_kernel
        moments(rows, law, student, filtered, message, regression)
        if complete:
            identify(rows, labels, filtered, message, (agreement, totals))
        for j in range(k):
            start_score[j] = ahead[j]

        for lane in range(used):
            report(space, (sums_at, rows_at, message_at), lane, chosen[lane], jobs, (out, edges))
