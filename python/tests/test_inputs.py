"""Every layout of X and every kind of label, and arrays that lie."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import classification, regression
from sklearn.exceptions import DataConversionWarning

import svrg


def with_indices(X, offsets, indices):
    X = sp.csr_array(X)
    X.indptr, X.indices = X.indptr.astype(offsets), X.indices.astype(indices)
    return X


def unsorted(X):
    flipped = sp.csr_array(X[:, ::-1])
    return sp.csr_array((flipped.data, X.shape[1] - 1 - flipped.indices, flipped.indptr), shape=X.shape)


def halves(X):
    """Each entry stored twice, at half its value."""
    X = sp.csr_array(X)
    return sp.csr_array((X.data.repeat(2) / 2, X.indices.repeat(2), 2 * X.indptr), shape=X.shape)


def misaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)


def strided_values(X):
    X = sp.csr_array(X)
    X.data = X.data.repeat(2)[::2]
    return X


BORROWED = {
    "f64": lambda X: X,
    "f32": lambda X: X.astype(np.float32),
    "csr_matrix": sp.csr_matrix,
    "csr_array f32": lambda X: sp.csr_array(X, dtype=np.float32),
    "64-bit indices": lambda X: with_indices(X, np.int64, np.int64),
    "64-bit offsets": lambda X: with_indices(X, np.int64, np.int32),
    "unsorted": unsorted,
    "fortran": np.asfortranarray,
    "fortran f32": lambda X: np.asfortranarray(X, np.float32),
    "csc_array": sp.csc_array,
    "csc_matrix f32": lambda X: sp.csc_matrix(X, dtype=np.float32),
}
CONVERTED = {
    "integer fortran": lambda X: np.asfortranarray(X, int),
    "repeated in columns": lambda X: halves(X.T).T,
    "strided": lambda X: X.repeat(2, axis=1)[:, ::2],
    "reversed": lambda X: X[::-1].copy()[::-1],
    "big-endian": lambda X: X.astype(">f8"),
    "big-endian f32": lambda X: X.astype(">f4"),
    "misaligned": misaligned,
    "int8": lambda X: X.astype(np.int8),
    "int64": lambda X: X.astype(np.int64),
    "f16": lambda X: X.astype(np.float16),
    "objects": lambda X: X.astype(object),
    "lists": lambda X: X.tolist(),
    "frame": pd.DataFrame,
    "nullable frame": lambda X: pd.DataFrame(X).astype("Int64"),
    "integer csr": lambda X: sp.csr_matrix(X.astype(int)),
    "repeated indices": halves,
    "strided values": strided_values,
    **{kind.__name__: kind for kind in (sp.coo_matrix, sp.lil_array, sp.dok_array, sp.bsr_array)},
}
LAYOUTS = BORROWED | CONVERTED


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_closed_form(layout):
    X, y = regression()
    X = np.round(3 * X)
    expected = np.linalg.solve(X.T @ X + np.eye(X.shape[1]), X.T @ y)
    model = svrg.Ridge(fit_intercept=False, tol=1e-13).fit(LAYOUTS[layout](X), y)
    assert_allclose(model.coef_, expected, atol=1e-6)
    assert_allclose(model.predict(LAYOUTS[layout](X)), X @ model.coef_, atol=1e-12)


@pytest.mark.parametrize("layout", BORROWED)
def test_numpy_makes_no_copy_of_what_can_be_borrowed(layout):
    X, y = classification(rows=2000, cols=100)
    X = BORROWED[layout](X)
    tracemalloc.start()
    svrg.LogisticRegression().fit(X, y).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (X.data.nbytes if sp.issparse(X) else X.nbytes) / 3


@pytest.mark.parametrize("order", "CF")
def test_a_frame_of_one_block_is_not_copied(order):
    X, y = classification(rows=4000, cols=100)
    frame = pd.DataFrame(np.asarray(X, order=order), columns=[f"x{at}" for at in range(100)], copy=False)
    svrg.LogisticRegression().fit(frame[:50], y[:50])  # which imports what a frame needs
    tracemalloc.start()
    model = svrg.LogisticRegression(tol=1e-12).fit(frame, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 3
    assert_allclose(model.coef_, svrg.LogisticRegression(tol=1e-12).fit(X, y).coef_, atol=1e-4)


@pytest.mark.parametrize("layout", [unsorted, halves])
def test_a_read_only_map_fits_and_is_left_as_it_was(layout, tmp_path):
    dense, y = classification()
    original = layout(dense)
    parts = {name: getattr(original, name) for name in ("data", "indices", "indptr")}
    X = sp.csr_array(dense.shape)
    for name, part in parts.items():
        np.save(tmp_path / name, part)
        setattr(X, name, np.load(tmp_path / f"{name}.npy", mmap_mode="r"))
    y.setflags(write=False)
    model = svrg.LogisticRegression(tol=1e-13)
    assert_allclose(model.fit(X, y).coef_, model.fit(dense, y).coef_, atol=1e-5)
    for name, part in parts.items():
        assert_array_equal(getattr(X, name), part)


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array, lambda X: halves(X), lambda X: sp.csr_array(X > 0)])
@pytest.mark.parametrize(
    ("part", "place", "value"),
    [("indices", -1, 10**9), ("indices", -1, -1), ("indptr", -2, 10**9), ("indptr", 3, -5), ("indptr", -1, 0)],
)
def test_a_corrupt_sparse_matrix_is_refused(kind, part, place, value):
    dense, y = regression()
    X = kind(dense)
    getattr(X, part)[place] = value
    with pytest.raises(ValueError, match=r"ind|offset"):
        svrg.Ridge().fit(X, y)
    with pytest.raises(ValueError, match=r"ind|offset"):
        svrg.Ridge().fit(dense, y).predict(X)


def test_sparse_arrays_of_the_wrong_length_are_refused():
    dense, y = regression()
    for part, cause in [("indptr", "indptr describes 199"), ("data", "values")]:
        X = sp.csr_array(dense)
        setattr(X, part, getattr(X, part)[:-1])
        with pytest.raises(ValueError, match=cause):
            svrg.Ridge().fit(X, y)
    X = sp.coo_array(dense)
    X.row[0] = 10**6
    with pytest.raises(ValueError, match="index"):
        svrg.Ridge().fit(X, y)


def test_more_columns_than_memory_are_refused_with_the_need():
    X = sp.csr_array(([1.0, -1.0], [2**45, 0], [0, 1, 2]), shape=(2, 2**45 + 1))
    with pytest.raises(ValueError, match=r"memory|limit"):
        svrg.LogisticRegression().fit(X, [0, 1])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("where", ["X", "sparse X", "y", "sample_weight"])
@pytest.mark.parametrize("kind", [svrg.Ridge, svrg.LogisticRegression, svrg.LassoCV])
def test_what_is_no_number_is_refused(kind, where, bad):
    X, y = classification()
    arrays = {"X": X, "y": y.astype(float), "sample_weight": np.ones(len(y))}
    arrays[where.split()[-1]].flat[7] = bad
    with pytest.raises(ValueError, match=r"NaN|inf"):
        kind().fit(**arrays | {"X": sp.csr_array(X) if where == "sparse X" else X})


def test_mismatched_sizes_are_both_given():
    X, y = regression()
    with pytest.raises(ValueError, match=r"200.*199"):
        svrg.Ridge().fit(X, y[1:])
    with pytest.raises(ValueError, match=r"199.*200"):
        svrg.Ridge().fit(X, y, np.ones(199))
    with pytest.raises(ValueError, match=r"5 features.*12"):
        svrg.Ridge().fit(X, y).predict(X[:, :5])


@pytest.mark.parametrize(
    "names",
    [
        *(np.array([7, 1, 3], dtype) for dtype in (np.float64, np.float32, np.int64, np.int32, np.uint8, np.uint64)),
        np.array([2**62 + 1, 2**62, -(2**62)]),
        np.array([1, -1], np.int8),
        np.array([1.0, -1.0]),
        np.array([True, False]),
        np.array(["yes", "no", "maybe"]),
        np.array(["b", "a"], dtype=object),
    ],
    ids=repr,
)
def test_labels_are_kept_sorted_and_in_their_type(names):
    X, ids = classification(classes=len(names))
    model = svrg.LogisticRegression().fit(X, names[ids])
    classes, places = np.unique(names[ids], return_inverse=True)
    assert_array_equal(model.classes_, classes, strict=True)
    assert_array_equal(model.predict(X), classes[svrg.LogisticRegression().fit(X, places).predict(X)], strict=True)


def test_unusual_labels_meet_scikit_learns_rules():
    X, y = classification(rows=30)
    for fractions in (y + 0.5, np.r_[y[1:], 0.5]):
        with pytest.raises(ValueError, match="Unknown label type"):
            svrg.LogisticRegression().fit(X, fractions)
    with pytest.raises(ValueError, match="one class"):
        svrg.LogisticRegression().fit(X, np.ones(30))
    with pytest.raises(ValueError, match="mixed types"):
        svrg.LogisticRegression().fit(X, np.array(["yes", None])[y])
    with pytest.warns(DataConversionWarning):
        svrg.LogisticRegression().fit(X, y[:, None])
    with pytest.warns(UserWarning, match="number of unique classes"):
        svrg.LogisticRegression().fit(X, np.arange(30))
    categories = pd.Series(np.array(["no", "yes"])[y], dtype="category")
    assert list(svrg.LinearSVC(class_weight={"yes": 2}).fit(X, categories).classes_) == ["no", "yes"]


def test_a_sparse_rows_score_does_not_depend_on_its_neighbours():
    X = sp.random(3000, 200, density=0.15, format="csr", random_state=0)
    model = svrg.Ridge().fit(X, np.random.default_rng(0).normal(size=3000))
    assert_array_equal(np.concatenate([model.predict(X[at : at + 7]) for at in range(0, 3000, 7)]), model.predict(X))
