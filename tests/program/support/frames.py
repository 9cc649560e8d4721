"""Writes and reads Parquet with pyarrow and polars, for the tests.

frames.py write            writes each form of the rows on stdin: key, epoch seconds and value
frames.py read LIBRARY FILE   prints the rows as JSON Lines
frames.py limits           writes files that are past the limits
"""

import json
import sys
from datetime import UTC, datetime
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq


def write():
    keys, epochs, values = zip(*map(str.split, sys.stdin), strict=True)
    times = [datetime.fromtimestamp(int(epoch), UTC) for epoch in epochs]
    plain = {"time": pa.array(times), "key": pa.array(keys), "v": pa.array(map(float, values))}
    decimals = [Decimal(value) for value in values]
    zoned = plain["time"].cast(pa.timestamp("ns", "Asia/Kolkata"))
    naive = plain["time"].cast(pa.timestamp("ms"))
    forms = {
        "snappy": ({}, {}),
        "zoned": ({"time": zoned}, {"compression": "zstd"}),
        "naive": ({"time": naive}, {"compression": "gzip"}),
        "spark": ({}, {"use_deprecated_int96_timestamps": True, "compression": "lz4"}),
        "dictionary": ({"key": plain["key"].dictionary_encode()}, {"row_group_size": 5}),
        "decimal": ({"v": pa.array(decimals, pa.decimal128(30, 4))}, {"data_page_version": "2.0"}),
        "wide": ({"v": pa.array(decimals, pa.decimal256(50, 3))}, {"use_dictionary": False}),
        "small": (
            {"v": pa.array(decimals, pa.decimal128(8, 2))},
            {"store_decimal_as_integer": True},
        ),
        "single": ({"v": plain["v"].cast(pa.float32())}, {"compression": "none"}),
        "extras": ({"tags": pa.array([[1, 2]] * len(keys)), "gone": pa.nulls(len(keys))}, {}),
    }
    for name, (columns, options) in forms.items():
        pq.write_table(pa.table(plain | columns), f"arrow-{name}.parquet", **options)
    clocks = {"time": pa.array([time.time() for time in times])}
    days = {"date": pa.array([time.date() for time in times])}
    pq.write_table(pa.table(days | plain | clocks), "arrow-days.parquet")

    frame = pl.DataFrame(pa.table(plain))
    frame.write_parquet("polars-plain.parquet")
    frame.with_columns(
        pl.col("time").dt.convert_time_zone("America/Denver"),
        pl.col("key").cast(pl.Categorical),
        pl.col("v").cast(pl.Decimal(12, 2)),
    ).write_parquet("polars-typed.parquet", row_group_size=7)
    frame.write_parquet("partitioned", partition_by="key")
    pq.write_to_dataset(pa.table(plain), "dataset", partition_cols=["key"])

    gaps = {
        "t": [1, 2, 3, 4],
        "m": [{"a": -1.5}, None, {"a": None}, {"a": float("nan")}],
        "big": pa.array([2**63, None, 3, 4], pa.uint64()),
    }
    pq.write_table(pa.table(gaps), "gaps.parquet")


def read(library, path):
    rows = (
        pq.read_table(path).to_pylist()
        if library == "pyarrow"
        else pl.read_parquet(path).to_dicts()
    )
    for row in rows:
        print(json.dumps(row, default=lambda time: f"{time.astimezone(UTC):%FT%TZ}"))


def limits():
    note = pa.array(["x" * (100 << 20)], pa.large_string())
    options = {"compression": "zstd", "write_statistics": False}
    pq.write_table(
        pa.table({"v": [1], "a": note, "b": note, "c": note}), "pages.parquet", **options
    )
    pq.write_table(pa.table({"v": pa.repeat(1e-300 / 3, 5_000_000)}), "runs.parquet", **options)
    pq.write_table(pa.table({f"c{at}": [1] for at in range(10_001)}), "columns.parquet")
    nested = 1
    for _ in range(20):
        nested = {"a": nested}
    pq.write_table(pa.table({"v": [nested]}), "deep.parquet")
    pq.write_table(pa.table({"v": [1]}), "brotli.parquet", compression="brotli")


{"write": write, "read": read, "limits": limits}[sys.argv[1]](*sys.argv[2:])
