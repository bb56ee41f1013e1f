"""One table of every kind of column, in every container, and the matrix that it must become."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

EPOCH = datetime.datetime(1970, 1, 1)


def cells(rows=300, seed=0):
    """Plain lists. Single precision holds the numbers, so that no reader has cause to round them."""
    random = np.random.default_rng(seed)

    def draw(values):
        return [values[at] for at in random.integers(len(values), size=rows)]

    return {
        "size": (random.integers(-40, 40, rows) / 8).tolist(),
        "city": draw(["Oslo", "São Paulo", "NA", "Rome, IT"]),
        "count": draw(range(5)),
        "member": draw([False, True]),
        "day": draw([datetime.date(1970, 1, 1) + datetime.timedelta(days) for days in range(-3, 4)]),
        "seen": draw([EPOCH + datetime.timedelta(hours=hours) for hours in range(-30, 60, 3)]),
        "opens": draw([datetime.time(8, 30), datetime.time(9), datetime.time(10, 15)]),
        "price": draw([decimal.Decimal("1.25"), decimal.Decimal("-0.50")]),
    }


def expected(cells):
    """Each feature's column, worked out with the standard library."""
    coded = {}
    for name, values in cells.items():
        if isinstance(values[0], str):
            coded |= {f"{name}={level}": [value == level for value in values] for level in sorted(set(values))}
        else:
            coded[name] = [number(value) for value in values]
    return list(coded), np.array(list(coded.values()), float).T


def number(value):
    if isinstance(value, datetime.datetime):
        return (value - EPOCH) / datetime.timedelta(days=1)
    if isinstance(value, datetime.date):
        return (value - EPOCH.date()).days
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(hours=1)
    return value.hour + value.minute / 60 if isinstance(value, datetime.time) else float(value)


class Stream:
    """Something that has the Arrow C stream interface and nothing else."""

    def __init__(self, table):
        self.table = table

    def __arrow_c_stream__(self, requested_schema=None):
        return self.table.__arrow_c_stream__(requested_schema)


def in_chunks(cells):
    table = pa.table(cells)
    return pa.concat_tables([table[:1], table[1:1], table[1:78], table[78:]])


FRAMES = {
    "pandas": pd.DataFrame,
    "pandas objects": lambda cells: pd.DataFrame(cells, dtype=object),
    "pandas nullable": lambda cells: pd.DataFrame(cells).convert_dtypes(),
    "pandas on Arrow": lambda cells: pa.table(cells).to_pandas(types_mapper=pd.ArrowDtype),
    "pandas categories": lambda cells: pd.DataFrame(cells).astype({"city": "category", "count": "int8"}),
    "pandas sparse": lambda cells: pd.DataFrame(cells).astype(
        {"count": "Sparse[int]", "member": "Sparse[bool]", "size": "Sparse[float]"}
    ),
    "pandas in a zone": lambda cells: pd.DataFrame(cells).assign(
        seen=lambda frame: frame.seen.dt.tz_localize("UTC").dt.tz_convert(
            datetime.timezone(datetime.timedelta(hours=5))
        )
    ),
    "polars": pl.DataFrame,
    "polars categories": lambda cells: pl.DataFrame(cells).cast(
        {"city": pl.Categorical, "size": pl.Float32, "count": pl.UInt8}
    ),
    "Arrow": pa.table,
    "Arrow batch": lambda cells: pa.record_batch(cells),
    "Arrow chunks": in_chunks,
    "bare stream": lambda cells: Stream(in_chunks(cells)),
}


def parquet(**options):
    return lambda cells, path: pq.write_table(pa.table(cells), path, row_group_size=70, **options)


def ipc(writer, compression=None):
    def write(cells, path):
        table = in_chunks(cells)
        with writer(path, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as out:
            out.write_table(table)

    return write


FILES = {
    "CSV of pandas": lambda cells, path: pd.DataFrame(cells).to_csv(path),
    "CSV of polars": lambda cells, path: pl.DataFrame(cells).write_csv(path),
    "TSV": lambda cells, path: pd.DataFrame(cells).to_csv(path, sep="\t", index=False),
    "Parquet of pandas": lambda cells, path: (
        pd.DataFrame(cells, index=np.arange(len(cells["size"])) ** 2).astype({"city": "category"}).to_parquet(path)
    ),
    "Parquet of polars": lambda cells, path: pl.DataFrame(cells).write_parquet(path),
    **{f"Parquet {codec}": parquet(compression=codec) for codec in ("none", "snappy", "gzip", "brotli", "lz4", "zstd")},
    "Parquet of Spark": parquet(flavor="spark", store_schema=False),
    "Parquet pages 2": parquet(
        data_page_version="2.0", write_page_checksum=True, write_page_index=True, data_page_size=64, write_batch_size=16
    ),
    "Parquet deltas": parquet(
        use_dictionary=False,
        column_encoding={"city": "DELTA_BYTE_ARRAY", "count": "DELTA_BINARY_PACKED", "size": "BYTE_STREAM_SPLIT"},
    ),
    "Parquet lengths": parquet(
        use_dictionary=False, data_page_version="2.0", column_encoding={"city": "DELTA_LENGTH_BYTE_ARRAY"}
    ),
    "Arrow file": ipc(pa.ipc.new_file),
    "Arrow file lz4": ipc(pa.ipc.new_file, "lz4"),
    "Arrow stream zstd": ipc(pa.ipc.new_stream, "zstd"),
    "Arrow file of polars": lambda cells, path: pl.DataFrame(cells).cast({"city": pl.Categorical}).write_ipc(path),
    "Arrow stream of polars": lambda cells, path: pl.DataFrame(cells).write_ipc_stream(path),
}
