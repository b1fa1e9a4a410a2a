"""Questions to a month's archive with twenty tenants and a thousand files, and how their cost grows."""

import os
import shutil
from functools import partial
from pathlib import Path
from typing import Any

from .offline import MSR_ROWS, quiet_duckdb
from .rig import BLKHEAT, MEASURE, devices, interleaved, output, timed, usage

TOTALS = "select sum(reads), sum(writes), sum(read_bytes), sum(write_bytes) from 'month/cells/*/*/*.parquet'"
BY_FILE = """
    select path, sum(reads), sum(writes), sum(read_bytes), sum(write_bytes), sum(read_wait_ns + write_wait_ns)
    from 'month/files/*/*/*.parquet' group by path order by sum(reads + writes) desc limit 1
"""


def record_month(folder: str = "month", part: int = 1) -> str:
    """29 days of 400 cells a minute and one of 8,192, or such a part of each."""
    return output(MEASURE, "record-named", folder, "8192", f"{41760 // part}:400", f"{1440 // part}:8192")


def first_row(query: str) -> Any:
    return quiet_duckdb().sql(query).fetchall()[0]


def questions() -> None:
    if not Path("month").is_dir():
        record_month()
    ours, busiest = devices("summary", "month")[0], devices("files", "month")[0]["files"][0]
    counts = ["reads", "writes", "read_bytes", "write_bytes"]
    assert first_row(TOTALS) == tuple(ours[key] for key in counts)
    assert first_row(BY_FILE) == tuple(busiest[key] for key in ["path", *counts, "wait_ns"])
    # The same tables without the stored sums, as the first release would have left them.
    shutil.rmtree("rows", ignore_errors=True)
    shutil.copytree("month", "rows", copy_function=os.link, ignore=shutil.ignore_patterns("sums"))
    assert devices("summary", "rows")[0] == ours
    # The same again, as a recorder leaves it that has judged every second.
    shutil.rmtree("judged", ignore_errors=True)
    shutil.copytree("month", "judged", copy_function=os.link)
    output(MEASURE, "judge", "judged", str(30 * 1440))
    assert devices("why", "judged") == devices("why", "month")
    contenders = {
        "DuckDB, the totals": timed(partial(first_row, TOTALS)),
        "DuckDB, the totals of each file": timed(partial(first_row, BY_FILE)),
        **{f"{name}, without the sums": timed(partial(devices, name, "rows")) for name in ["summary", "files"]},
        **{name: timed(partial(devices, name, "month")) for name in ["summary", "files", "why"]},
        "why, with stored findings": timed(partial(devices, "why", "judged")),
    }
    interleaved(contenders, "s", 3)


def growth() -> None:
    for folder, part in [("tenth", 10), ("month", 1)]:
        if not Path(folder).is_dir():
            record_month(folder, part)
    capacity = ["--fast-capacity", "100G"]
    for name, *flags in [["summary"], ["files"], ["why"], ["tenants"], ["advise", *capacity], ["backtest", *capacity]]:
        print(f"  {name}: " + ", then ".join(usage(BLKHEAT, name, folder, *flags) for folder in ["tenth", "month"]))
    halves = [("tenth", "2026-03-02T12:00Z"), ("month", "2026-03-16T00:00Z")]
    print("  compare: " + ", then ".join(usage(BLKHEAT, "compare", folder, "--at", at) for folder, at in halves))
    traces = {"rows-1.csv": 1_000_000, "rows-10.csv": 10_000_000}
    for file, rows in traces.items():
        quiet_duckdb().sql(f"copy ({MSR_ROWS.format(rows=rows)}) to '{file}' (header false)")
    print("  cache: " + ", then ".join(usage(BLKHEAT, "cache", file) for file in traces))
