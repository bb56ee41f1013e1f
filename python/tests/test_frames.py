"""Data frames: coded as files are, and matched to a model by name."""

import datetime
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn.linear_model
from numpy.testing import assert_allclose, assert_array_equal
from tables import FRAMES, Stream, cells, expected

import svrg

pytestmark = pytest.mark.filterwarnings("ignore:the (date|time) column")


def target(X):
    return X @ np.linspace(-1, 1, X.shape[1]) + np.sin(np.arange(len(X)))


def coded(frame, **options):
    """The features and the matrix, as a model with the weights of an identity matrix sees them."""
    data = svrg.open(frame, no_label=True, **options)
    model = svrg.Ridge().fit(data, np.arange(data.shape[0]))
    model.coef_, model.intercept_ = np.eye(data.shape[1]), 0.0
    return list(data.features), model.predict(data).reshape(data.shape)


@pytest.mark.parametrize("kind", FRAMES)
def test_every_frame_gives_scikit_learns_fit_of_the_matrix_coded_by_hand(kind):
    names, X = expected(cells())
    with pytest.warns(UserWarning, match="became a number") as said:
        model = svrg.Ridge(tol=1e-13).fit(FRAMES[kind](cells()), target(X))
    assert [(each.filename, str(each.message).split("'")[1]) for each in said] == [
        (__file__, name) for name in ("day", "seen", "opens")
    ]
    assert list(model.feature_names_in_) == names
    assert_allclose(model.coef_, sklearn.linear_model.Ridge().fit(X, target(X)).coef_, atol=1e-5)
    reversed_cells = dict(reversed(cells(seed=1).items()))
    for other in FRAMES.values():
        right = expected(cells(seed=1))[1] @ model.coef_ + model.intercept_
        assert_allclose(model.predict(other(reversed_cells)), right, atol=1e-12)


def test_pandas_needs_no_pyarrow():
    script = """
import sys
sys.modules["pyarrow"] = sys.modules["polars"] = None
import pandas as pd, svrg
frame = pd.DataFrame({"city": ["a", "b", "a"], "n": pd.array([1, 2, 3]), "day": pd.to_datetime(["1970-01-03"] * 3)})
print(*svrg.Ridge().fit(frame, [1, 2, 3]).feature_names_in_)
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert ran.stdout == "city=a city=b n day\n"


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_durations_count_hours(kind, tmp_path):
    lasted = {"lasted": [datetime.timedelta(hours=hours) for hours in (-1, 0.5, 48)]}
    pd.DataFrame(lasted).to_csv(tmp_path / "rows")
    for table in kind(lasted), tmp_path / "rows":
        assert_array_equal(coded(table)[1], [[-1], [0.5], [48]])


def test_doubles_are_kept_to_the_bit():
    values = {"a": [0.1, 0.2, 0.3], "b": [1.0, 2.5, -7.0]}
    assert_array_equal(coded(pl.DataFrame(values))[1], pd.DataFrame(values))


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_text_is_read_by_what_it_spells(kind):
    frame = kind(
        {
            "zip": ["02134", "7", "7"],
            "size": ["1.5", " 2", "3"],
            "rooms": ["1", "3+", "1.0"],
            "new": ["TRUE", "false", "True"],
            "day": ["1970-01-02"] * 3,
        }
    )
    names, X = coded(frame)
    assert names == ["zip=02134", "zip=7", "size", "rooms=1", "rooms=3+", "new", "day"]
    assert_array_equal(X, [[1, 0, 1.5, 1, 0, 1, 1], [0, 1, 2, 0, 1, 0, 1], [0, 1, 3, 1, 0, 1, 1]])
    with pytest.warns(UserWarning, match="'zip' holds whole numbers as text"):
        svrg.Ridge().fit(frame[["zip"]], [1, 2, 3])


@pytest.mark.parametrize("dtype", [bool, np.uint8, float])
def test_sparse_dummies_fit_as_dense_ones_alone_or_among_other_columns(dtype):
    frame = pd.DataFrame(cells(3000))[["city", "size", "count"]].astype({"count": "category"})
    y = target(expected(cells(3000))[1])
    for columns in ["city", "count"], ["city", "size", "count"]:
        dense, sparse = (pd.get_dummies(frame[columns], sparse=sparse, dtype=dtype) for sparse in (False, True))
        model = svrg.Ridge(tol=1e-13).fit(sparse, y)
        assert_allclose(model.coef_, sklearn.linear_model.Ridge().fit(dense, y).coef_, atol=1e-5)
        assert_allclose(model.predict(sparse[sparse.columns[::-1]]), model.predict(dense), atol=1e-12)


def test_a_sparse_column_keeps_a_fill_value_other_than_zero():
    frame = pd.DataFrame(
        {"a": pd.arrays.SparseArray([2, 2, 0, 5], fill_value=2), "b": pd.arrays.SparseArray([np.nan, 1, 3, 2])}
    )
    assert_array_equal(coded(frame, missing="mean")[1], [[2, 2], [2, 1], [0, 3], [5, 2]])


GAPS = {
    "NaN": lambda: pd.DataFrame({"a": 1.0, "b": [1, np.nan, 3]}),
    "nullable": lambda: pd.DataFrame({"a": 1.0, "b": pd.array([1, None, 3])}),
    "objects": lambda: pd.DataFrame({"a": 1.0, "b": [1, pd.NA, 3.0]}, dtype=object),
    "polars": lambda: pl.DataFrame({"a": 1.0, "b": [1, None, 3]}),
    "Arrow slice": lambda: pa.table({"a": [1.0] * 4, "b": [None, 1, None, 3]})[1:],
}


@pytest.mark.parametrize("kind", GAPS)
def test_a_gap_is_named_or_filled_and_reported(kind):
    with pytest.raises(ValueError, match=r"row 2, column 2 \('b'\): the value is missing.*svrg.open"):
        svrg.Ridge().fit(GAPS[kind](), [1, 2, 4])
    data = svrg.open(GAPS[kind](), missing="mean")
    assert data.notes == ["the frame: filled 1 missing cell with the column's mean"]
    model = svrg.Ridge().fit(data, [1, 2, 4])
    with pytest.warns(UserWarning, match="filled 1 missing cell"):
        assert_allclose(model.predict(GAPS[kind]()), model.predict(pd.DataFrame({"a": 1, "b": [1, 2, 3]})))


@pytest.mark.parametrize(
    "gap",
    [
        pd.Series(["u", None]),
        pd.Series(["u", None], dtype="category"),
        pd.to_datetime(["2024-01-01", None]),
        pd.array([True, None]),
    ],
    ids=lambda gap: str(gap.dtype),
)
def test_a_gap_in_any_kind_of_column_is_named(gap):
    for frame in pd.DataFrame({"b": gap}), pa.table({"b": gap}):
        with pytest.raises(ValueError, match=r"row 2, column 1 \('b'\): the value is missing"):
            svrg.Ridge().fit(frame, [1, 2])


def test_a_model_of_plain_numbers_knows_their_means(command, tmp_path):
    model = svrg.Ridge().fit(pd.DataFrame({"a": [1.0, 2, 6], "b": [True, False, True]}), [1, 2, 4])
    svrg.save_model(model, tmp_path / "model")
    (tmp_path / "rows").write_text("b,a\nTRUE,\n")
    found = command("predict", tmp_path / "model", tmp_path / "rows", "--missing", "mean")
    assert_allclose(float(found), model.coef_ @ [3, 1] + model.intercept_)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_what_a_model_has_not_seen_is_reported_and_counts_for_nothing(kind, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = svrg.Ridge().fit(kind({"city": ["a", "b", "a"], "x": [1, 2, 4]}), [1, 5, 2])
    pd.DataFrame({"x": [2], "city": "c", "id": 7}).to_csv(tmp_path / "rows", index=False)
    for rows in kind({"x": [2], "city": ["c"], "id": [7]}), svrg.open(tmp_path / "rows"):
        with pytest.warns(UserWarning, match="unseen") as said:
            assert_allclose(model.predict(rows), 2 * model.coef_[2] + model.intercept_)
        assert ["'id'" in str(said[0].message), "'c' in column 'city'" in str(said[1].message)] == [True, True]
    with pytest.raises(ValueError, match="the model needs 'x'"):
        model.predict(kind({"city": ["a"]}))


def test_codes_and_truths_match_between_python_and_the_command(command, tmp_path):
    frame = pd.DataFrame({"code": pd.Categorical([1, 2, 10, 1]), "new": [True, False, False, True]})
    model = svrg.LogisticRegression().fit(frame, [True, False, True, True])
    svrg.save_model(model, tmp_path / "model")
    (tmp_path / "rows").write_text("new,code,y\nTRUE,1.0,TRUE\nfalse,2.0,false\n0,1e1,true\n1,01,True\n")
    scores = command("predict", tmp_path / "model", tmp_path / "rows", "--output", "score").split()
    assert_allclose(np.array(scores, float), model.decision_function(frame), atol=1e-12)
    for codes in frame.code.astype(float), frame.code.astype(str):
        assert_allclose(
            svrg.load_model(tmp_path / "model").decision_function(frame.assign(code=codes)),
            model.decision_function(frame),
        )
    assert_array_equal(svrg.open(tmp_path / "rows").y, np.array([True, False, True, True]), strict=True)


def test_a_loaded_model_finds_plain_numbers_by_name(tmp_path):
    frame = pd.DataFrame({"a": [1.0, 2, 6], "b": [3, 1, 2]})
    model = svrg.Ridge().fit(frame, [1, 2, 4])
    svrg.save_model(model, tmp_path / "model")
    for other in frame[["b", "a"]], frame[["b", "a"]].rename(columns=str.upper), pl.from_pandas(frame[["b", "a"]]):
        assert_allclose(svrg.load_model(tmp_path / "model").predict(other), frame @ model.coef_ + model.intercept_)


def test_a_date_is_no_number_and_a_number_no_date():
    dates, numbers = (
        pd.DataFrame({"day": pd.to_datetime(["2024-01-01", "2024-01-03"])}),
        pd.DataFrame({"day": [20240101, 20240103]}),
    )
    with pytest.raises(ValueError, match="'20240101' is not a date"):
        svrg.Ridge().fit(dates, [1, 2]).predict(numbers)
    with pytest.raises(ValueError, match="'2024-01-01' is not a number"):
        svrg.Ridge().fit(numbers, [1, 2]).predict(dates)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_that_cannot_be_coded_is_named(kind):
    for odd in [[1], [2]], [b"a", b"b"]:
        with pytest.raises(ValueError, match=r"column 2 \('odd'\): the type"):
            svrg.Ridge().fit(kind({"x": [1, 2], "odd": odd}), [1, 2])
        assert coded(kind({"x": [1, 2], "odd": odd}), drop="odd")[0] == ["x"]
    with pytest.raises(ValueError, match=r"no rows|0 sample"):
        svrg.Ridge().fit(kind({"x": np.zeros(0)}), [])
    with pytest.raises(ValueError, match=r"row 2, column 1 \('x'\): the value 'inf' is not finite"):
        svrg.Ridge().fit(kind({"x": [1.0, np.inf]}), [1, 2])


def test_columns_without_names_go_by_position():
    frame = pd.DataFrame([[1.0, "a"], [2.0, "b"], [4.0, "a"]])
    model = svrg.Ridge().fit(frame, [1, 2, 3])
    assert_allclose(model.predict(frame), np.array([[1, 1, 0], [2, 0, 1], [4, 1, 0]]) @ model.coef_ + model.intercept_)
    assert not hasattr(svrg.Ridge().fit(frame[[0]].astype("Int64"), [1, 2, 3]), "feature_names_in_")


@pytest.mark.parametrize("scoring", ["accuracy", "f1"])
def test_a_search_on_a_frame_is_the_search_on_its_matrix(scoring):
    _, X = expected(cells())
    y, search = (
        target(X) > np.median(target(X)),
        svrg.LogisticRegressionCV(Cs=3, scoring=scoring, tol=1e-10, use_legacy_attributes=False),
    )
    assert_allclose(search.fit(pl.DataFrame(cells()), y).scores_.copy(), search.fit(X, y).scores_)


def test_a_dataset_of_a_frame_brings_its_labels_and_is_not_changed_with_the_frame():
    frame = pd.DataFrame({"city": ["a", "b", "b"], "w": [1, 2, 3], "sold": ["no", "yes", "no"]})
    data = svrg.open(frame, label="sold", weight_column="w")
    frame["city"] = "c"
    for each in data, pickle.loads(pickle.dumps(data)):
        assert (list(each.features), list(each.y), list(each.sample_weight)) == (
            ["city=a", "city=b"],
            ["no", "yes", "no"],
            [1, 2, 3],
        )


def test_a_stream_is_read_once_and_its_failure_is_reported():
    table = pa.table({"city": ["a", "b"], "x": [1, 2]})
    assert svrg.solve(table.to_reader(), [0, 1]).weights.shape == (1, 3)

    def batches():
        yield from table.to_batches()
        raise OSError("the line is down")

    with pytest.raises(ValueError, match="the line is down"):
        svrg.solve(Stream(pa.RecordBatchReader.from_batches(table.schema, batches())), [0, 1])


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
def test_numeric_arrow_columns_are_copied_once():
    script = """
import re, numpy as np, pyarrow as pa, svrg
def peak(): return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
table = pa.table({f"x{at}": np.random.default_rng(at).normal(size=300_000) for at in range(100)})
before = peak()
svrg.open(table, n_jobs=2)
print((peak() - before) / table.nbytes)
"""
    assert float(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout) < 1.2
