"""A fit of many rows from Parquet on two local workers, and the traffic of one iteration."""

from common import seconds  # isort: skip

import sys
import tempfile
import time
import warnings

import dask.dataframe as dd
import numpy as np
import psutil
from distributed import Client, LocalCluster
from paper import GENERATOR

from phmclar_sm import distributed

FILE_ROWS = 1_000_000


def write(folder, files):
    for number in range(files):
        rng = np.random.default_rng(number)
        table = GENERATOR.simulate(998, FILE_ROWS // 1000, rng=rng).reset_index()
        table["sequence"] += number * FILE_ROWS // 1000
        table["state"] = table["state"].astype(float).where(rng.random(FILE_ROWS) < 0.1)
        table.to_parquet(f"{folder}/{number}.parquet")


def loopback_bytes():
    """All traffic between client, scheduler and workers, with TCP's headers and heartbeats."""
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def main(files):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
    ):
        write(folder, files)

        def fit(**options):
            frame = dd.read_parquet(folder)
            return distributed.fit(
                frame,
                "y",
                groups="sequence",
                time="time",
                states="state",
                order=2,
                client=client,
                **options,
            )

        start = time.perf_counter()
        res = fit()
        print(
            f"{files * FILE_ROWS:,} rows: default fit {time.perf_counter() - start:.0f} s",
            flush=True,
        )
        print(f"Standard errors {seconds(lambda res=res: res.bse):.0f} s")
        print(
            f"Converged: {res.mle_retvals['converged']}; "
            f"largest error in a constant {np.abs(res.process.const - GENERATOR.const).max():.5f}"
        )
        del res

        marks = []
        warnings.simplefilter("ignore")
        fit(
            start_params=GENERATOR,
            method="em",
            tol=0,
            maxiter=11,
            callback=lambda _: marks.append((time.perf_counter(), loopback_bytes())),
        )
        duration, traffic = np.median(np.diff(marks, axis=0), axis=0)
        print(
            f"One iteration: {duration:.2f} s, "
            f"{traffic / 1e3:.0f} kB ({traffic / files / 1e3:.1f} kB a partition)"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
