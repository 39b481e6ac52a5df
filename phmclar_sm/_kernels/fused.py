"""The whole E-step in a single kernel. This is the inner loop of a default fit.

"Fused" means that the evidence, the forward and backward passes and the sufficient statistics are
all computed for one block of jobs before the next, while its rows are in the processor's cache.
``lanes.py`` defines a job and a block.
"""

from typing import NamedTuple

from .._common.arrays import Array
from .jit import helper, lane_kernel, python_or_helper
from .lane_forward_backward import chain_shapes, forward_backward, load_chain_rows
from .lane_jobs import (
    Block,
    Jobs,
    Layout,
    Sizes,
    assign_jobs,
    load_params,
    piece_lengths,
    seek_row,
    store_sums,
)
from .lane_regression import (
    RegressionRows,
    add_regression_sums,
    add_totals_and_agreement,
    fill_evidence,
    regression_shapes,
)
from .lane_system import add_system_sums, fill_distances
from .lanes import LANES, gather, if_greater, keep_loops_rolled, lay_out


class FusedInputs(NamedTuple):
    """What all the jobs share. The arrays are the ``Sample``'s, with ``label_table`` by regime."""

    data: Array
    has_density: Array
    label_codes: Array
    label_table: Array
    drivers: Array
    all_have_density: bool
    has_labels: bool
    is_student_t: bool
    all_stats: bool


@python_or_helper
def layout(sizes: Sizes, n_rows: int) -> Layout:
    """Return the shapes of the arrays in the workspace, for pieces of up to ``n_rows`` rows."""
    chain = chain_shapes(n_rows, sizes.n_regimes, sizes.n_regimes, sizes.n_drivers)
    regression = regression_shapes(n_rows, sizes)
    return Layout(
        params=(chain.params, regression.params),
        sums=(chain.sums, regression.sums),
        rows=(chain.rows, regression.rows),
    )


@helper
def _load_regression_rows(
    inputs: FusedInputs, jobs: Jobs, block: Block, rows: RegressionRows
) -> None:
    """Copy each lane's piece from the sample, and pad it with rows of no density and no label."""
    length = piece_lengths(jobs, block)
    for t in range(len(rows.data)):
        seek_row(block, t)
        has_density = if_greater(length, t, 1.0, 0.0)
        if not inputs.all_have_density:
            has_density *= gather(inputs.has_density, (block.row,))
        rows.has_density[t] = has_density
        for c in range(rows.data.shape[1]):
            rows.data[t, c] = if_greater(has_density, 0.0, gather(inputs.data, (block.row, c)), 0.0)
        if inputs.has_labels:
            code = if_greater(length, t, gather(inputs.label_codes, (block.row,)), 0.0)
            rows.label_codes[t] = code
            for lane in range(LANES):
                block.label_code[lane] = inputs.label_codes[block.row[lane]]
            for j in range(rows.label_weights.shape[1]):
                weight = gather(inputs.label_table, (block.label_code, j))
                rows.label_weights[t, j] = if_greater(code, 0.0, weight, 1.0)


@lane_kernel
def fused_e_step(
    inputs: FusedInputs,
    sizes: Sizes,
    jobs: Jobs,
    start: int,
    stop: int,
    block: Block,
    workspace: Array,
) -> None:
    """Run the E-step for the jobs ``start:stop``, and write their sums to ``jobs.sums``.

    ``block`` and ``workspace`` are scratch memory, from ``new_block`` and ``get_workspace``.
    """
    keep_loops_rolled()
    for first_job in range(start, stop, LANES):
        n_jobs = min(LANES, stop - first_job)
        same_pieces = assign_jobs(jobs, first_job, n_jobs, block)
        arrays = lay_out(workspace, layout(sizes, block.length[0]))  # lane 0 has the longest piece
        chain_params, params = arrays.params
        chain_sums, sums = arrays.sums
        chain, rows = arrays.rows

        load_params(jobs, block, workspace)
        if first_job == start or not same_pieces:  # in a search, often only the parameters change
            load_chain_rows(jobs, block, inputs.drivers, chain)
            _load_regression_rows(inputs, jobs, block, rows)

        if sizes.n_series > 1:
            fill_distances(params, rows)
        chain_sums.llf[()] = fill_evidence(
            params, rows, chain, inputs.is_student_t, inputs.has_labels
        )
        forward_backward(jobs, block, chain_params, chain, chain_sums, n_histories=1)
        if len(jobs.transfers):
            continue
        if sizes.n_series > 1:
            add_system_sums(params, rows, chain, sums, inputs.is_student_t)
        else:
            add_regression_sums(params, rows, chain, sums, inputs.is_student_t)
        if inputs.all_stats:
            add_totals_and_agreement(rows, chain, sums, inputs.has_labels)
        store_sums(jobs, block, n_jobs, workspace)
