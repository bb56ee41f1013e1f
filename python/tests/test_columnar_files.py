"""Parquet and Arrow files as pyarrow, pandas and polars write them, beside their CSV."""

import gzip
import json
import os
import struct
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose
from tables import FILES, cells, expected

import svrg


def labelled(rows=300):
    table = cells(rows)
    return table | {"y": (expected(table)[1].sum(axis=1) + np.arange(rows) % 4 / 4).tolist()}


@pytest.fixture(scope="module")
def reference(command, tmp_path_factory):
    """The model of the CSV file."""
    folder = tmp_path_factory.mktemp("reference")
    FILES["TSV"](labelled(), folder / "rows")
    command("train", folder / "rows", "-q", "-o", folder / "model")
    return folder / "model"


@pytest.mark.parametrize("kind", FILES)
def test_every_file_gives_one_model_and_the_scores_worked_out_by_hand(kind, command, reference, tmp_path):
    rows = str(tmp_path / "rows")
    FILES[kind](labelled(), rows)
    command("convert", rows, "-q", "-o", tmp_path / "rows.csr")
    right, (names, X) = json.loads(reference.read_text()), expected(cells())
    for path in rows, tmp_path / "rows.csr":
        summary = json.loads(command("train", path, "--json", "-o", tmp_path / "model"))
        model = json.loads((tmp_path / "model").read_text())
        assert (model["features"], model["weights"]) == (names, right["weights"])
        assert sum("became a number" in note for note in summary["notes"]) == (3 if path == rows else 0)
        scores = np.array(command("predict", reference, path, "-q").split(), float)
        assert_allclose(scores, X @ right["weights"][0] + right["intercepts"], atol=1e-12)


@pytest.mark.parametrize("kind", ["Parquet snappy", "Arrow file", "Arrow stream zstd"])
def test_a_compressed_pipe_joins_a_text_file(kind, program, tmp_path):
    FILES[kind](labelled(), str(tmp_path / "first"))
    FILES["TSV"](dict(reversed(labelled(50).items())), tmp_path / "second")
    piped = gzip.compress((tmp_path / "first").read_bytes())
    ran = subprocess.run(
        [program, "info", "-", tmp_path / "second", "--json"], input=piped, capture_output=True, check=True
    )
    info = json.loads(ran.stdout)
    assert (info["rows"], info["feature_names"]) == (350, expected(cells())[0])


def test_a_bad_cell_is_named_by_its_row_in_the_whole_file(tmp_path):
    table = pa.table({"x": [1.0] * 20_000 + [None], "tags": [[1]] * 20_001, "code": [7.0] * 20_001})
    pq.write_table(table, tmp_path / "rows", row_group_size=900)
    with pytest.raises(ValueError, match=r"rows, column 2 \('tags'\): the type List.*drop='tags'"):
        svrg.open(tmp_path / "rows")
    with pytest.raises(ValueError, match=r"rows, row 20001, column 1 \('x'\): the value is missing"):
        svrg.open(tmp_path / "rows", drop="tags")
    data = svrg.open(tmp_path / "rows", drop="tags", categorical="code", missing="drop")
    assert (data.shape, list(data.features)) == ((20_000, 2), ["x", "code=7"])


def test_long_whole_numbers_stay_apart_as_codes_and_as_classes(command, tmp_path):
    ids = [2**53, 2**53 + 1]
    pq.write_table(pa.table({"id": pa.array([2**64 - 1, 2**64 - 2], pa.uint64()), "y": ids}), tmp_path / "rows")
    info = json.loads(command("info", tmp_path / "rows", "--categorical", "id", "--json"))
    assert (len(info["feature_names"]), info["classes"]) == (2, [str(each) for each in ids])


def varint(number):
    """A whole number in Thrift's compact protocol."""
    number, digits = 2 * number, []
    while number > 127:
        digits.append(number & 127 | 128)
        number >>= 7
    return bytes([*digits, number])


def with_footer(file, change):
    start = len(file) - 8 - struct.unpack("<I", file[-8:-4])[0]
    footer = change(file[start:-8])
    return file[:start] + footer + struct.pack("<I", len(footer)) + b"PAR1"


# A page's header starts with its type, at byte 4 of the file, and its unpacked size, which is 8000 here.
LIES = {
    "Parquet data is damaged": lambda file: file[:-8] + struct.pack("<I", 2**31) + b"PAR1",
    "claims 1000000000000 rows": lambda file: with_footer(
        file, lambda footer: footer.replace(b"\x16" + varint(1000), b"\x16" + varint(10**12), 1)
    ),
    "claims 1000000000000 rows, and its pages|more than its rows|is lacking": lambda file: with_footer(
        file, lambda footer: footer.replace(b"\x16" + varint(1000), b"\x16" + varint(10**12))
    ),
    "claims bytes 4 to": lambda file: file[:100] + file[-8 - struct.unpack("<I", file[-8:-4])[0] :],
    "claims to unpack from": lambda file: file.replace(b"\x15" + varint(8000), b"\x15" + varint(2**31 - 1), 1),
    "claims 2147483647 values in 8000 bytes": lambda file: file.replace(
        b"\x4c\x15" + varint(1000), b"\x4c\x15" + varint(2**31 - 1), 1
    ),
}


@pytest.mark.parametrize("cause", LIES)
def test_a_size_that_parquet_declares_is_not_believed(cause, tmp_path):
    pq.write_table(pa.table({"x": np.sqrt(np.arange(1000))}), tmp_path / "rows")
    (tmp_path / "rows").write_bytes(LIES[cause]((tmp_path / "rows").read_bytes()))
    with pytest.raises(ValueError, match=cause):
        svrg.open(tmp_path / "rows")


@pytest.mark.parametrize("kind", ["Parquet none", "Parquet deltas", "Arrow file", "Arrow stream zstd"])
def test_a_damaged_file_is_read_or_refused_by_name_and_never_panics(kind, tmp_path, capfd):
    path = tmp_path / "rows"
    FILES[kind](cells(5), str(path))
    whole, refused = path.read_bytes(), 0
    for at in range(8, len(whole), 5):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0xD5]) + whole[at + 1 :])
        try:
            svrg.open(path, missing="zero")
        except ValueError as error:
            refused += 1
            assert "rows" in str(error)
    path.write_bytes(whole[:-20])
    with pytest.raises(ValueError, match=r"rows: the \w+ data is damaged, cut short"):
        svrg.open(path)
    assert refused > 50
    assert capfd.readouterr().err == ""


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -d bounds memory on Linux only")
def test_parquet_streams_through_convert_and_predict(command, program, tmp_path):
    table = pa.table({f"x{at}": np.arange(1_000_000) % 7 / 7 for at in range(8)})
    pq.write_table(table, tmp_path / "rows")
    svrg.save_model(svrg.Ridge().fit(table[:10], np.arange(10)), tmp_path / "model")
    # The one row group unpacks to 64 MB.
    for line in "convert rows --no-label -o rows.csr", "predict model rows -o scores":
        subprocess.run(
            ["sh", "-c", f'ulimit -d 40000; "$0" {line} -q --threads 2', os.path.abspath(program)],
            cwd=tmp_path,
            check=True,
        )
    assert svrg.open(tmp_path / "rows.csr").shape == (1_000_000, 8)
    assert (tmp_path / "scores").read_text().count("\n") == 1_000_000
