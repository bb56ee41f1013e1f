"""Data files, and models that pass between Python and the command."""

import gzip
import io
import json
import pickle
import subprocess

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from problems import amounts, classification, labels
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

import svrg


def assert_same_data(ours, theirs):
    assert type(ours[0]).__name__ == "csr_matrix"
    assert_array_equal(ours[0].toarray(), theirs[0].toarray(), strict=True)
    assert_array_equal(ours[1], theirs[1], strict=True)


@pytest.mark.parametrize(
    "options",
    [{}, {"n_features": 40, "dtype": np.float32}, {"zero_based": True}, {"offset": 1000, "n_features": 40}],
    ids=str,
)
def test_load_svmlight_file_reads_what_scikit_learn_reads(options, samples):
    path = samples / "breast-cancer.svm"
    assert_same_data(svrg.load_svmlight_file(path, **options), load_svmlight_file(path, **options))


@pytest.mark.parametrize(
    "text",
    [
        b"1 0:0 1:5\n-1 0:0 2:2\n",
        b"1 0:0 7000:1 9000:0\n",
        b"1 0:1 2:1\n-1 1:0.1\n",
        b"# head\n1 qid:3 5:1 # a:b\n2\n",
        b"1 3:1 9:0\n0 4:2\n",
        b"1.5 900000:1\n2 7:1e-208\n",
    ],
)
def test_load_svmlight_file_places_columns_as_scikit_learn_does(text, tmp_path):
    (tmp_path / "rows.gz").write_bytes(gzip.compress(text))
    for source in io.BytesIO(text), str(tmp_path / "rows.gz"):
        assert_same_data(svrg.load_svmlight_file(source), load_svmlight_file(io.BytesIO(text)))


def test_a_huge_index_does_not_wrap():
    X, _ = svrg.load_svmlight_file(io.BytesIO(b"1 4294967297:1\n-1 1:-1\n"))
    assert (X.shape, list(X.indices)) == ((2, 4294967297), [4294967296, 0])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (b"1 1:1\n1 1:nan\n", {}, r"2.*nan"),
        (b"1 0:1\n", {"zero_based": False}, "index 0"),
        (b"1 5:1\n", {"n_features": 3}, "3.*5"),
        (b"yes 1:1\nno 2:1\n", {}, "text"),
        (b"1,2 1:1\n2 2:1\n", {}, "multilabel=True"),
        (b"a,b\n1,2\n3,4\n", {}, "table"),
    ],
)
def test_load_svmlight_file_names_the_fault(text, options, cause):
    with pytest.raises(ValueError, match=cause):
        svrg.load_svmlight_file(io.BytesIO(text), **options)


@pytest.mark.parametrize("read", [svrg.open, svrg.load_svmlight_file, svrg.load_model])
def test_a_missing_file_is_file_not_found(read, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        read(tmp_path / "absent")


def test_estimators_fit_a_mapped_file_in_place(command, samples, tmp_path):
    command("convert", samples / "breast-cancer.svm", "--f64", "-o", tmp_path / "rows.csr")
    data = pickle.loads(pickle.dumps(svrg.open(tmp_path / "rows.csr")))
    X, y = load_svmlight_file(samples / "breast-cancer.svm")
    assert (data.is_mapped, data.shape, data.nnz) == (True, X.shape, X.count_nonzero())
    assert_array_equal(data.features, np.arange(1, 31))
    for model in svrg.LogisticRegression(tol=1e-12), svrg.RidgeCV(tol=1e-12):
        expected = model.fit(X, y).predict(X)
        assert_allclose(model.predict(data), expected, atol=1e-12)
        assert_allclose(model.fit(data).predict(data), expected, atol=1e-4)
    assert_allclose(svrg.solve(data, -data.y).weights, -svrg.solve(data).weights, atol=0.05)
    with pytest.raises(ValueError, match="on a Dataset"):
        svrg.LogisticRegressionCV(scoring="f1").fit(data)
    with pytest.raises(TypeError, match="no array"):
        np.asarray(data)


@pytest.mark.parametrize("name", ["rows.svm", "rows.csr"])
@pytest.mark.parametrize("other", ["1 1:1 2:2\n-1 1:4\n", "1 1:1 2:2\n2 1:3\n", "1 2:1 3:2\n-1 2:3\n"])
def test_a_pickled_dataset_notices_that_its_file_was_replaced(name, other, command, tmp_path):
    def write(text):
        (tmp_path / "source").write_text(text)
        command("convert", tmp_path / "source", "-q", "-o", tmp_path / name)

    write("1 1:1 2:2\n-1 1:3\n")
    data = svrg.open(tmp_path / name)
    early = pickle.dumps(data)
    write(other)
    for pickled in early, pickle.dumps(data):
        with pytest.raises(ValueError, match=f"{name} holds other data"):
            pickle.loads(pickled)
    write("1 1:1 2:2\n-1 1:3\n")
    assert list(pickle.loads(early).y) == [1, -1]


def test_a_table_that_must_be_read_again_for_a_model_is_still_the_same(tmp_path):
    (tmp_path / "train").write_text("a,b,y\n1,5,0\n2,7,1\n")
    (tmp_path / "test").write_text("b,a\n1,5\n")
    model, test = svrg.Ridge().fit(svrg.open(tmp_path / "train")), svrg.open(tmp_path / "test")
    (tmp_path / "test").write_text("b,a\n1,50\n")
    with pytest.raises(ValueError, match="holds other data"):
        model.predict(test)


def test_open_takes_the_options_of_a_table(tmp_path):
    (tmp_path / "rows.csv").write_text("id;city;size;share;sold\n1;Oslo;1,5;2;no\n2;Rome;;1;yes\n3;Oslo;2,5;0;yes\n")
    with pytest.raises(ValueError, match="missing"):
        svrg.open(tmp_path / "rows.csv", label="sold")
    data = svrg.open(tmp_path / "rows.csv", label=5, drop=["id"], weight_column="share", missing="mean", decimal=",")
    assert sorted(data.features) == ["city=Oslo", "city=Rome", "size"]
    assert (list(data.y), list(data.sample_weight)) == (["no", "yes", "yes"], [2, 1, 0])
    weighted, equal = (svrg.LogisticRegression().fit(data, sample_weight=given) for given in (None, 1.0))
    assert weighted.predict_proba(data)[0, 1] < 0.4 < equal.predict_proba(data)[0, 1]
    with pytest.raises(TypeError, match="sep"):
        svrg.open(tmp_path / "rows.csv", sep=";")


def test_features_of_two_files_are_matched_by_index(tmp_path):
    (tmp_path / "train").write_text("1 0:1 4294967297:1\n-1 1:1\n")
    (tmp_path / "test").write_text("1 4294967297:2 7:5\n-1 1:1\n")
    train, test = svrg.open(tmp_path / "train"), svrg.open(tmp_path / "test")
    model = svrg.LogisticRegression().fit(train)
    weight = dict(zip(train.features.tolist(), model.coef_[0], strict=True))
    svrg.save_model(model, tmp_path / "model")
    for each in pickle.loads(pickle.dumps(model)), svrg.load_model(tmp_path / "model"):
        assert_allclose(each.decision_function(test), np.array([2 * weight[4294967297], weight[1]]) + model.intercept_)


@pytest.mark.parametrize("zero_based", [False, True])
@pytest.mark.parametrize(
    ("model", "classes"),
    [
        (svrg.LogisticRegression(), 2),
        (svrg.LinearSVC(), 3),
        (svrg.Lasso(0.05), 3),
        (svrg.TweedieRegressor(power=1.2), 3),
        (svrg.QuantileRegressor(quantile=0.7, alpha=0.01), 3),
    ],
    ids=str,
)
def test_the_command_predicts_with_a_model_from_python(model, classes, zero_based, command, tmp_path):
    X, y = classification(classes=classes)
    X = np.round(8 * X) / 8
    dump_svmlight_file(X, y, str(tmp_path / "rows"), zero_based=zero_based)
    svrg.save_model(model.fit(X, y.astype(float)), tmp_path / "model", zero_based=zero_based)
    assert_allclose(
        np.loadtxt(io.StringIO(command("predict", tmp_path / "model", tmp_path / "rows"))), model.predict(X)
    )
    assert_array_equal(svrg.load_model(tmp_path / "model").coef_, model.coef_)
    assert json.loads((tmp_path / "model").read_text()).get("classes") in (None, ["0", "1", "2"][:classes])


@pytest.mark.parametrize("loss", ["multinomial", "logistic"])
def test_python_predicts_with_a_model_of_a_table(loss, command, samples, tmp_path):
    table, path = samples / "wine.csv", tmp_path / "model"
    command("train", table, "--label", "cultivar", "--loss", loss, "-o", path)
    model, frame = svrg.load_model(path), pd.read_csv(table)
    lines = command("predict", path, table, "--output", "probability").splitlines()[-len(frame) :]
    expected = np.loadtxt(line.replace(",", " ") for line in lines)
    assert_allclose(model.predict_proba(frame.drop(columns="cultivar")), expected, atol=1e-4)
    frame[frame.columns[::-1]].to_csv(tmp_path / "reordered.csv", index=False)
    reordered = svrg.open(tmp_path / "reordered.csv", label="cultivar")
    assert list(model.predict(reordered)) == command("predict", path, table).splitlines()
    assert model.score(reordered, reordered.y) > 0.95


def test_the_command_predicts_with_a_model_of_a_data_frame(command, samples, tmp_path):
    frame = pd.read_csv(samples / "wine.csv")
    y = frame.pop("cultivar")
    model = svrg.LogisticRegression().fit(frame, y)
    svrg.save_model(model, tmp_path / "model")
    assert command("predict", tmp_path / "model", samples / "wine.csv").splitlines() == list(model.predict(frame))


def claims(tmp_path):
    X, y, offset = amounts("poisson", cols=2)
    frame = pd.DataFrame(
        {"age": X[:, 1], "area": np.array(list("ABC"))[np.arange(200) % 3], "years": np.exp(offset), "y": y}
    )
    frame.to_csv(tmp_path / "claims.csv", index=False)
    return frame, np.column_stack([frame.age, frame.area == "B", frame.area == "C"])


def test_an_exposure_column_counts_in_python_as_in_the_command(command, tmp_path):
    (frame, X), rows = claims(tmp_path), tmp_path / "claims.csv"
    data, offset = svrg.open(rows, exposure="years", drop_first=True, f64=True), np.log(frame.years)
    assert_allclose(data.offset, offset)
    by_hand = svrg.PoissonRegressor(alpha=0.01).fit(X, frame.y, offset=offset)
    fitted, right = svrg.PoissonRegressor(alpha=0.01).fit(data), by_hand.predict(X, offset=offset)
    svrg.save_model(fitted, tmp_path / "model")
    assert_allclose(np.array(command("predict", tmp_path / "model", rows).split(), float), right, rtol=1e-5)
    for model in fitted, svrg.load_model(tmp_path / "model"):
        for table in data, frame, svrg.open(rows):
            assert_allclose(model.predict(table), right, rtol=1e-5)
        assert model.score(frame, frame.y) == pytest.approx(by_hand.score(X, frame.y, offset=offset), rel=1e-5)
        assert_allclose(model.predict(frame[["area", "age"]], offset=0), by_hand.predict(X), rtol=1e-5)
        with pytest.raises(ValueError, match=r"needs 'years'.*pass offset="):
            model.predict(frame[["area", "age"]])


def test_the_table_of_coefficients_is_the_commands(program, tmp_path):
    claims(tmp_path)
    flags = ["--loss", "poisson", "--exposure", "years", "--drop-first", "--l2", "0", "--robust", "--confidence", "0.9"]
    ran = subprocess.run(
        [program, "train", "claims.csv", *flags], cwd=tmp_path, check=True, capture_output=True, text=True
    )
    data = svrg.open(tmp_path / "claims.csv", exposure="years", drop_first=True)
    table = svrg.solve(data, loss="poisson", l2=0, standard_errors="robust").table(0.9)
    assert [line.split()[0] for line in table.splitlines()] == ["estimate", "(intercept)", "age", "area=B", "area=C"]
    assert table in ran.stdout + ran.stderr


def test_lists_of_labels_pass_between_python_and_the_command(command, tmp_path):
    X, Y = labels()
    names = np.array([3, 17, 20, 101])
    lines = (
        ",".join(map(str, names[own == 1])) + "".join(f" {at}:{x}" for at, x in enumerate(row, 1))
        for row, own in zip(X, Y, strict=True)
    )
    (tmp_path / "rows").write_text("\n".join(lines))
    data = svrg.open(tmp_path / "rows", f64=True)
    assert_array_equal(data.y.toarray(), Y)
    fitted = svrg.LogisticRegression().fit(data)
    svrg.save_model(fitted, tmp_path / "ours")
    command("train", tmp_path / "rows", "-o", tmp_path / "theirs")
    best = command("predict", tmp_path / "ours", tmp_path / "rows", "--top", 1).split()
    assert best == list(map(str, names[fitted.decision_function(X).argmax(axis=1)]))
    for model in fitted, svrg.load_model(tmp_path / "ours"), svrg.load_model(tmp_path / "theirs"):
        assert_array_equal(model.classes_, names)
        assert_allclose(model.predict_proba(X), svrg.LogisticRegression().fit(X, Y).predict_proba(X), atol=1e-3)
        assert_array_equal(model.predict(X).toarray(), model.decision_function(data) > 0)


def test_several_targets_pass_between_python_and_the_command(command, tmp_path):
    frame, _ = claims(tmp_path)
    data = svrg.open(tmp_path / "claims.csv", label=["y", "years"], f64=True)
    assert (list(data.outputs), data.y.shape) == (["y", "years"], (200, 2))
    fitted = svrg.Ridge().fit(data)
    svrg.save_model(fitted, tmp_path / "model")
    printed = pd.read_csv(
        io.StringIO(command("predict", tmp_path / "model", tmp_path / "claims.csv")),
        sep=r"[\s,]",
        engine="python",
        header=None,
    )
    assert_allclose(printed[-200:].astype(float), fitted.predict(frame))
    assert_allclose(svrg.load_model(tmp_path / "model").predict(frame), fitted.predict(frame), strict=True)


@pytest.mark.parametrize("model", [svrg.RidgeClassifier(), svrg.LogisticRegression(C=0.1, l1_ratio=1)], ids=repr)
def test_a_sparsified_classifier_is_saved_as_the_first_release_reads_it(model, tmp_path):
    X, y = classification(cols=300, classes=3)
    predicted = model.fit(X, y).predict(X)
    svrg.save_model(model.sparsify(), tmp_path / "model")
    assert json.loads((tmp_path / "model").read_text())["format"] == 1
    for each in model, svrg.load_model(tmp_path / "model"):
        assert_array_equal(each.predict(X), predicted)


def test_a_loss_without_an_estimator_passes_both_ways(command, samples, tmp_path):
    rows = samples / "wine-alcohol.svm"
    command("train", rows, "--loss", "huber", "--delta", "0.3", "--threads", "1", "-o", tmp_path / "theirs")
    found = svrg.solve(svrg.open(rows), loss="huber", delta=0.3, n_jobs=1)
    svrg.save_model(found, tmp_path / "ours")
    svrg.save_model(svrg.load_model(tmp_path / "theirs"), tmp_path / "again")
    theirs, *others = (json.loads((tmp_path / name).read_text()) for name in ("theirs", "ours", "again"))
    for other in others:
        assert other == {key: value for key, value in theirs.items() if key != "training"}
    wider = svrg.load_model(tmp_path / "theirs", n_features=20)
    assert_allclose(
        wider.predict(load_svmlight_file(rows, n_features=20)[0]), wider.predict(svrg.open(rows)), rtol=1e-6
    )


@pytest.mark.parametrize("labels", [[False, True], [-1, 1], [1.2, 1.7], ["no", "yes"], ["01", "1"]], ids=str)
def test_labels_come_back_from_a_file_in_their_type(labels, tmp_path):
    X, y = classification()
    svrg.save_model(svrg.solve(X, np.array(labels)[y]), tmp_path / "model")
    assert_array_equal(svrg.load_model(tmp_path / "model").classes_, np.array(labels), strict=True)


def test_what_cannot_be_saved_or_loaded_is_refused(tmp_path):
    X, y = classification()
    with pytest.raises(ValueError, match="only the powers"):
        svrg.save_model(svrg.TweedieRegressor(power=3).fit(X, y + 1), tmp_path / "model")
    with pytest.raises(ValueError, match="not fitted"):
        svrg.save_model(svrg.Ridge(), tmp_path / "model")
    assert not list(tmp_path.iterdir())
    svrg.save_model(svrg.LogisticRegression().fit(X, y), tmp_path / "model")
    (tmp_path / "model").write_bytes((tmp_path / "model").read_bytes()[:-30])
    with pytest.raises(ValueError, match="cut short"):
        svrg.load_model(tmp_path / "model")


def test_plan_gives_what_the_command_prints(command, samples):
    rows = samples / "breast-cancer.svm"
    theirs, ours = json.loads(command("plan", rows, "--json", "--threads", "2")), svrg.plan(svrg.open(rows), n_jobs=2)
    for key in "l", "l_max", "mu", "free_svrg":
        assert ours[key] == theirs[key]


@pytest.mark.parametrize("interface, kind", [("sparray", sp.sparray), ("spmatrix", sp.spmatrix)])
def test_sparse_results_have_the_interface_that_scikit_learn_is_set_to(interface, kind, samples):
    with sklearn.config_context(sparse_interface=interface):
        X, y = svrg.load_svmlight_file(samples / "wine-alcohol.svm")
        assert isinstance(X, kind) and isinstance(svrg.Lasso().fit(X, y).sparse_coef_, kind)
