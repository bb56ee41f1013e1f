"""Tables as programs save them are read in one way, or refused."""

import datetime
import gzip
import json
import os
import subprocess
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import svrg

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(program):
    def run(line, refusal=None):
        done = subprocess.run([program, *line.split()], capture_output=True, text=True, check=False)
        assert done.returncode == (1 if refusal else 0), done.stderr
        assert (refusal or "") in done.stderr
        return done.stdout

    return run


def save(name, *lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines))
    return name


def predicted(run, *lines, flags=""):
    return np.array(run(f"predict m {save('new', *lines)} {flags}").split(), float)


def fit(run, *lines, flags=""):
    run(f"train {save('old', *lines)} --loss squared --l2 0 --tol 1e-12 -o m {flags}")


def test_a_model_remembers_its_decimal_mark(run):
    fit(run, "km\ty", "1.000\t1,5", "2.000\t2,5", "4.000\t4,5")
    assert_allclose(predicted(run, "km\tnote", "3.000\ta"), [3.5])
    run(f"predict m {save('new', 'km,z', '3.000,0.25')}", "--decimal")
    fit(run, "km\ty", "1.5\t1.5", "2.25\t2.25", "4\t4")
    run("predict m " + save("new", "km\tz", "3.125\ta", "1,5\tb"), "--decimal")


def test_a_model_remembers_its_dates(run):
    fit(run, "day,y", "13/01/2020,13", "20/01/2020,20", "01/02/2020,32")
    assert_allclose(predicted(run, "day", "02/01/2020"), [2], atol=1e-6)
    run(f"predict m {save('new', 'day', '01/20/2020', '02/01/2020')}", "line 2")
    born = ["born,y", "1/13/50,0", "1/13/62,12", "1/13/86,36"]
    run(f"train {save('old', *born)} --loss squared", "--first-year")
    fit(run, *born, flags="--first-year 1920")
    assert_allclose(predicted(run, "born", "1/13/26", "1/13/10"), [-24, 60], atol=0.01)


def test_every_row_to_predict_has_its_line(run):
    fit(run, "a,b,y", "1,0,1", "0,1,10", "2,2,22", "3,1,13", flags="--missing zero")
    assert_allclose(predicted(run, "a,b", ",", "1,1", "", ",", "2,0", ","), [0, 11, 0, 2, 0], atol=1e-6)
    fit(run, "a,b,y", "1,0,1", "0,1,10", "2,2,22", "3,1,13", ",,")
    assert_allclose(predicted(run, "a,b", "1,1", ",", ","), [11])
    run(f"predict m {save('new', 'a,b', '1,1', ',', '2,0')}", "line 3")


@pytest.mark.parametrize("padding", ["", ","])
def test_empty_last_cells_move_no_column(run, padding):
    rows = [row + padding for row in ("1,1,0", "10,0,1", "22,2,2", "13,3,1")]
    fit(run, *rows, flags="--label 1 --missing zero --no-header")
    assert_allclose(predicted(run, f"99,5,{padding}", flags="--no-header"), [5])
    assert_allclose(predicted(run, f"5,1{padding}", flags="--no-header"), [15])


def test_tabs_keep_empty_cells_apart():
    save("rows", *(f"{row % 2}\t{row}\t" + (f"{row}\t" if row % 3 else f"\t{row}") for row in range(1, 20)))
    assert svrg.open("rows", label=1, missing="zero").shape == (19, 3)


def test_no_row_vanishes(run):
    rows = [f"#{row},{row % 5},{row % 2}" for row in range(20)]
    assert svrg.open(save("rows", "id,x,y", *rows, "# the end"), drop="id").shape == (20, 1)
    run(f"info {save('rows', 'id,x,y', *rows, '#20,1,late,0')}", "line 22")
    run("info " + save("rows", "x,item,y", "1,a,0", '2,"big,1', "3,b,0", '4,12",1', "5,a,1"), "down to line 5")
    assert svrg.open(save("rows", "y,address", '1,"High St', 'Leeds, UK"', "0,none")).shape == (2, 2)


def test_a_row_of_totals_is_refused(run):
    frame = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (9, 3)).round(2), columns=["a", "b", "y"])
    frame.to_csv("plain.csv")
    frame.loc["Alle"] = frame.sum()
    frame.to_csv("summed.csv")
    run("info summed.csv plain.csv", "summed.csv, line 11")
    with pytest.raises(ValueError, match="row of totals"):
        svrg.open(frame)


def test_a_column_that_names_the_rows_is_no_feature():
    frame = pd.DataFrame({"mail": [f"p{row}@example.org" for row in range(150)], "x": np.arange(150.0), "y": 1.0})
    assert list(svrg.open(frame).features) == ["x"]
    assert svrg.open(frame, categorical="mail").shape == (150, 151)
    assert svrg.open(pd.concat([frame, frame])).shape == (300, 151)


@pytest.mark.parametrize("cells", [["1.5", "2", "soon"], ["2024-01-05", "2024-02-01", "soon"]])
def test_a_word_among_numbers_or_dates_is_refused(cells):
    with pytest.raises(ValueError, match=r"row 3.*'soon'.*categorical='x'"):
        svrg.open(pd.DataFrame({"x": cells, "y": [0, 1, 2]}))


def test_metrics_take_the_remembered_weights(run):
    fit(run, "x,w,y", "0,1,0", "1,1,1", "2,1,2", flags="--weight-column w")
    told = json.loads(run(f"predict m {save('new', 'x,w,y', '0,3,0', '1,1,3', '1,,9')} --json"))
    assert told["rows"] == 3
    assert_allclose(sorted(value for value in told["metrics"].values() if value > 0.45)[:2], [0.5, 1])


def test_text_columns_are_not_numbered_in_libsvm_text(run):
    run(f"convert {save('rows', 'city,y', 'Oslo,1', 'Rome,2')} -o out.svm", "'city'")


def test_a_folder_of_partitions_is_one_table(run):
    frame = pd.DataFrame({"x": np.arange(9.0) ** 2, "shop": ["a/b", "c d", "e"] * 3, "y": np.arange(9) + 0.5})
    frame.to_parquet("sales", partition_cols=["shop"])
    Path("sales/_SUCCESS").touch()
    data = svrg.open("sales")
    assert list(data.features) == ["x", "shop=a/b", "shop=c d", "shop=e"]
    model = svrg.Ridge().fit(data)
    assert_allclose(model.coef_, svrg.Ridge().fit(svrg.open(frame)).coef_, rtol=1e-4)
    assert_allclose(model.predict(svrg.open("sales/shop=e")), model.predict(frame[frame.shop == "e"]))
    assert json.loads(run("info --json sales/_SUCCESS sales/shop=e"))["rows"] == 3
    Path("sales/_delta_log").mkdir()
    run("info sales", "Delta")


def test_a_frame_and_its_parquet_file_are_coded_alike():
    periods = {f"by {freq}": pd.period_range("1969-11-30", periods=4, freq=freq) for freq in "YQMD"}
    frame = pd.DataFrame({**periods, "flag": pd.Categorical([True, False] * 2), "y": [0.5, 1, 3, 2]})
    frame.index = pd.Index([7, 3, 9, 4], name="policy")
    frame.to_parquet("rows")
    file, own = svrg.open("rows"), svrg.open(frame)
    assert list(file.features) == list(own.features)
    assert_allclose(svrg.Ridge().fit(file).coef_, svrg.Ridge().fit(own).coef_, rtol=1e-5)


def test_parquet_keeps_far_dates_and_each_chunks_values():
    ends = [datetime.datetime(9999, 12, 31), datetime.datetime(1970, 1, 3)]
    table = pa.table({"end": pa.array(ends, pa.timestamp("us")), "y": [0.5, 1]})
    pq.write_table(table, "dates", use_deprecated_int96_timestamps=True, store_schema=False)
    assert list(svrg.open("dates")._rows.csr()[0]) == [2932896, 2]
    codes = pa.array(range(90), pa.int8())
    shops = [pa.DictionaryArray.from_arrays(codes, [f"{part}{at}" for at in range(90)]) for part in "ab"]
    pq.write_table(pa.table({"shop": pa.chunked_array(shops), "y": np.ones(180)}), "shops", row_group_size=90)
    assert svrg.open("shops").shape == (180, 180)


def test_long_whole_numbers_stay_exact():
    ids = [10**20 + 1, 10**20 + 2]
    for frame in pd.DataFrame({"id": ids}), pl.DataFrame({"id": pl.Series(ids, dtype=pl.Int128)}):
        assert list(svrg.open(frame, categorical="id").features) == [f"id={each}" for each in ids]
        assert svrg.open(frame).shape == (2, 1)
    assert svrg.open(save("rows", f"{2**60} 1:1", f"{2**60 + 1} 2:1")).y.tolist() == [2**60, 2**60 + 1]


def test_arguments_mean_the_same_in_any_container():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["a", "b"])
    y, records = X.a - X.b, np.array([(True, 0.0), (False, 2.0)], [("used", "?"), ("factor", "f8")])
    right = svrg.solve(X, y, l2=1, penalty_factor=[0, 2]).weights
    for factors in pd.Series({"b": 2, "a": 0}), records["factor"]:
        assert_allclose(svrg.solve(X, y, l2=1, penalty_factor=factors).weights, right)
    assert_allclose(svrg.solve(X.to_numpy(), y, l2=1, penalty_factor=pd.Series({"a": 0, "b": 2})).weights, right)
    assert svrg.solve(X, y.map("{:.2f}".format).map(Decimal)).loss == "squared"
    with pytest.raises(ValueError, match="missing"):
        svrg.solve(X, pa.chunked_array([["no", "yes", None] * 10]).dictionary_encode())
    with pytest.raises(ValueError, match="no_label"):
        svrg.solve(svrg.open(X.rename(columns={"b": "y"})), y)
    model = svrg.Ridge().fit(svrg.open(X.assign(y=y), missing="zero"))
    assert_allclose(model.predict(pl.DataFrame({"a": [0.0], "b": [None]})), [model.intercept_])


def test_a_saved_model_keeps_its_classes_and_guesses_no_index(run):
    model = svrg.LogisticRegression().fit(np.eye(2), ["007", "12"])
    svrg.save_model(model, "m")
    assert svrg.load_model("m").classes_.tolist() == ["007", "12"]
    assert run(f"predict m {save('rows', '0 1:9')}").split() == ["007"]
    run(f"predict m {save('rows', '0 0:9', '0 1:9')}", "zero_based=True")
    with pytest.raises(ValueError, match="zero_based=True"):
        svrg.load_model("m").predict(svrg.open("rows"))


def test_outputs_are_whole_fresh_and_private(run):
    Path("rows").write_bytes(gzip.compress(b"1 1:1\n") + gzip.compress(b"0 1:-1\n") + bytes(700))
    os.chmod("rows", 0o600)
    for name in "A.SVM.GZ", "a.csr":
        run(f"convert rows -o {name}")
        assert os.stat(name).st_mode & 0o077 == 0
    assert gzip.decompress(Path("A.SVM.GZ").read_bytes()) == b"1 1:1\n0 1:-1\n"
    run("train rows -o models/", "names a folder")
    for count in 4, 2:
        run(f"path rows --penalties {count} --models steps")
    assert sorted(os.listdir("steps")) == ["step-1.json", "step-2.json"]


def test_a_mapped_file_that_is_cut_short_is_named(program, run):
    run("generate -o rows.csr --rows 9000 --cols 9000 --density 0.004")
    line = "train rows.csr --method sgd --tol 0 --max-passes 1e9 --max-seconds 60 --checkpoint at --checkpoint-every 0"
    with subprocess.Popen([program, *line.split()], stderr=subprocess.PIPE, text=True) as fitting:
        while fitting.poll() is None and not os.path.exists("at"):
            pass
        os.truncate("rows.csr", 0)
        assert "rows.csr: the mapped file can no longer be read" in fitting.communicate()[1]
    assert fitting.returncode == 1
