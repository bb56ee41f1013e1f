"""What every fitted or loaded model shares: its features, its coefficients, and scoring rows."""

from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import assert_all_finite
from sklearn.utils.validation import check_is_fitted, validate_data

from ._dataset import Dataset, Features, aligned
from ._frames import is_block, is_frame, names_of, table_of
from ._margins import Indicator, margins, positives
from ._messages import warn_of
from ._options import Options, public_csr
from ._rows import Floats, MatrixLike, Rows, coded, for_each_row
from ._solution import dense, output_names

Model = TypeVar("Model", bound="LinearModel")


class LinearModel(BaseEstimator):
    coef_: Any
    intercept_: Any
    n_features_in_: int
    _features: Features | None = None
    _counts_array_from_one = False
    """Whether it was saved from an array whose first column it calls 1, so that no file for it has an index 0."""
    _keeps_order = False
    """Whether it was fitted on a frame of plain numbers, whose reordering scikit-learn's checks want refused."""

    def _name_features(self, features: Features | None, width: int) -> None:
        self._features, self.n_features_in_ = features, width
        if features and isinstance(features.names, list):
            self.feature_names_in_ = np.array(features.names, dtype=object)
        else:
            self.__dict__.pop("feature_names_in_", None)

    def _coefficients(self) -> tuple[Any, Floats]:
        """`coef_`, dense or CSR, with one row an output, and an intercept for each, however a user has set them."""
        if not hasattr(self, "coef_"):
            check_is_fitted(self)
        if sp.issparse(self.coef_):
            weights = sp.csr_matrix(self.coef_, dtype=np.float64)
            if not weights.has_canonical_format:
                weights = weights.tocoo().tocsr()
        else:
            weights = np.atleast_2d(np.require(np.asarray(self.coef_), np.float64, ["C", "A"]))
        return weights, np.full(weights.shape[0], getattr(self, "intercept_", 0.0), dtype=np.float64)

    def _known_features(self) -> Features | None:
        """What the columns were in the file or the data frame that was fitted."""
        if self._features is None and hasattr(self, "feature_names_in_"):
            return Features(None, self.feature_names_in_.tolist(), None)
        return self._features

    def _loss(self) -> Options:
        """The options that name the loss fitted."""
        raise NotImplementedError

    def _margins(self, X: MatrixLike, offset: ArrayLike | None = None) -> tuple[Floats, Floats | None]:
        """A row of scores for each row, and the offsets in them: those given, or else a table's own."""
        rows, weights, intercepts = self._matched(X, offset is not None)
        rows.offset_by(offset)
        scores = margins(rows, weights, intercepts, self)
        if rows.offset is not None:
            assert_all_finite(rows.offset, input_name="offset")
            scores += rows.offset[:, None]
        return scores, rows.offset

    def _matched(self, X: MatrixLike, no_offset: bool = False) -> tuple[Rows, Any, Floats]:
        """The rows, and the coefficients on the same columns."""
        weights, intercepts = self._coefficients()
        features = self._known_features()
        if isinstance(X, Dataset):
            if self._counts_array_from_one and X._features.indices is not None and 0 in X._features.indices[:1]:
                raise ValueError("the file's indices start at 0; save the model with zero_based=True")
            X, weights = aligned(X, features, weights)
        elif features and features.names is not None and is_frame(X):
            block = None if features.has_offsets() else self._as_block(X, features)
            if block is not None:
                rows = self._checked_rows(block)
                with np.errstate(over="ignore", invalid="ignore"):
                    if np.isfinite(rows.X.sum()):
                        return rows, weights, intercepts
            # The coder also fills a block's gaps, or names the first.
            X = coded(table_of(X), self, features, no_offset=no_offset)
            warn_of(X.cautions)
        return self._checked_rows(X), weights, intercepts

    def _as_block(self, frame: Any, features: Features) -> Any:
        """A frame in the order of the features, if it holds just those as plain numbers."""
        if not is_block(frame) or features.has_dates():
            return None
        names, wanted = names_of(frame), features.names or []
        if names == wanted or (names is None and (features.are_numbers() or features.go_by_name())):
            return frame
        if names is None or not (features.are_numbers() and features.go_by_name()):
            return None
        if not {name.strip().lower() for name in wanted} <= {name.strip().lower() for name in names}:
            validate_data(self, frame, skip_check_array=True, reset=False)  # which names the columns that are lacking
        if sorted(names) != sorted(wanted) or names != frame.columns.tolist():
            return None
        return frame if self._keeps_order else frame[wanted]

    def _checked_rows(self, X: MatrixLike) -> Rows:
        rows = Rows(X, self, training=False)
        is_usual = rows.width == getattr(self, "n_features_in_", None) and not hasattr(self, "feature_names_in_")
        if not rows.is_native and (rows.was_converted or not is_usual):
            validate_data(self, X, skip_check_array=True, reset=False)
        return rows

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class LinearClassifier(ClassifierMixin, LinearModel):
    classes_: NDArray[Any]
    _indicator: Indicator | None = None
    """Set if each output is a label of its own."""

    def decision_function(self, X: MatrixLike) -> Floats:
        """Each row's score for ``classes_[1]`` or, with more than two classes or with labels, for each."""
        scores = self._margins(X)[0]
        return scores[:, 0] if scores.shape[1] == 1 and not self._indicator else scores

    def predict(self, X: MatrixLike) -> Any:
        """Each row's class or, after a fit to an indicator matrix, such a matrix."""
        if self._indicator:
            return positives(*self._matched(X), self, self._indicator)
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)]

    def score(self, X: MatrixLike, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """The share of rows whose class, or whose every label, is right. A file's own labels are matched by name."""
        is_named = self._indicator and self._features and isinstance(X, Dataset) and sp.issparse(X.y)
        if not (is_named and np.shape(y) == X.y.shape and (X.y != sp.csr_array(y)).nnz == 0):
            return super().score(X, y, sample_weight)
        names = [output_names(np.asarray(own), None, 0) for own in (self.classes_, X.outputs)]
        places = {name: at for at, name in enumerate(dict.fromkeys(names[0] + names[1]))}
        given, true = (
            sp.csr_array((marks.data, np.array([places[name] for name in own])[marks.indices], marks.indptr), shape)
            for marks, own in zip((sp.csr_array(self.predict(X)), sp.csr_array(y)), names, strict=True)
            for shape in [(marks.shape[0], len(places))]
        )
        are_right = (given != true).sum(axis=1) == 0
        return float(np.average(are_right, weights=for_each_row("sample_weight", sample_weight, len(are_right))))

    def sparsify(self: Model) -> Model:
        """Store `coef_` as a sparse matrix."""
        self.coef_ = public_csr(self._coefficients()[0])
        return self

    def densify(self: Model) -> Model:
        """Store `coef_` as an array again."""
        self.coef_ = dense(self._coefficients()[0])
        return self


class LinearRegressor(RegressorMixin, LinearModel):
    def predict(self, X: MatrixLike) -> Floats:
        """Each row's prediction, with one column a target if there are several."""
        return self._shaped(self._margins(X)[0])

    def _shaped(self, scores: Floats) -> Floats:
        return scores[:, 0] if np.ndim(self.coef_) == 1 else scores


class WithOffset(LinearRegressor):
    def predict(self, X: MatrixLike, offset: ArrayLike | None = None) -> Floats:
        """Each row's prediction, from its margin plus its `offset`, which by default is a table's own."""
        return self._shaped(self._margins(X, offset)[0])
