"""Cross-validation in scikit-learn's terms: its splitters, scorers and metadata, on the library's paths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from . import _native
from ._base import LinearModel
from ._dataset import as_weights
from ._estimator import Estimator
from ._messages import counter, warn
from ._options import Options, Penalty
from ._paths import warn_unless_converged
from ._rows import Floats
from ._scorers import Scorer, Scoring, is_routing, knowing, native_metrics, of_rows, scorer_of, takes_weights
from ._solution import Start, dense
from ._targets import Examples

_USUAL_FOLDS = 5


class Metadata(NamedTuple):
    """The keywords of the splitter and of the scorer."""

    split: dict[str, Any]
    score: dict[str, Any]


@dataclass(eq=False, repr=False, kw_only=True)
class Search(Estimator):
    """An estimator that chooses its penalty."""

    cv: Any = None
    one_standard_error: bool = False

    # It is the splitter that asks for groups.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": False}

    def _scoring(self) -> Scoring:
        return "neg_mean_squared_error"

    def _stand_in(self, penalty: Penalty) -> LinearModel:
        """The unfitted estimator as which a scorer is shown a fold's fit."""
        raise NotImplementedError

    def get_metadata_routing(self) -> Any:
        """Where scikit-learn's metadata routing sends the keywords of `fit` and `score`."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split"))
        if hasattr(self, "scoring"):
            callers = MethodMapping().add(caller="fit", callee="score")
            if "score" in vars(type(self)):
                callers.add(caller="score", callee="score")
            router.add(scorer=scorer_of(self._scoring()), method_mapping=callers)
        return router

    def _metadata(self, caller: str, weights: ArrayLike | None, groups: ArrayLike | None, params: Options) -> Metadata:
        weighted = {} if weights is None else {"sample_weight": weights}
        grouped = {} if groups is None else {"groups": groups}
        if is_routing():
            routed = process_routing(self, caller, **weighted, **grouped, **params)
            return Metadata(
                dict(routed.splitter.split) if caller == "fit" else {},
                dict(routed.scorer.score) if hasattr(self, "scoring") else {},
            )
        if params:
            raise ValueError(
                f"{type(self).__name__}.{caller} was given {sorted(params)}, which is only supported if "
                "enable_metadata_routing=True is set with sklearn.set_config"
            )
        if weighted and not takes_weights(scorer_of(self._scoring())):
            warn(f"the scorer {self._scoring()!r} takes no sample_weight, so it counts every row alike")
            weighted = {}
        return Metadata(grouped, weighted)

    def _step(self, choice: "Choice") -> int:
        return choice.one_standard_error if self.one_standard_error else choice.best


@dataclass
class Table:
    """Every fit of one path, by fold and then by penalty, with the penalties as they were given."""

    scores: Floats
    epochs: NDArray[np.int32]
    intercepts: Floats
    weights: Any
    """In the order of the walk, with a row for each fit and output, if they were kept."""
    places: NDArray[np.intp]
    """Each penalty's place in that walk."""

    def fit(self, fold: int, step: int) -> Start:
        outputs = self.intercepts.shape[2]
        first = (fold * len(self.places) + self.places[step]) * outputs
        return dense(self.weights[first : first + outputs]), self.intercepts[fold, step]

    def typical(self, step: int) -> Start:
        """The median of the folds' fits, which is near the fit to all rows, and as sparse."""
        fits = [self.fit(fold, step) for fold in range(len(self.scores))]
        return np.median([weights for weights, _ in fits], axis=0), np.median(self.intercepts[:, step], axis=0)


class Folds:
    """The splits of one call to `fit`. Each fold is a set of row weights on the one matrix."""

    def __init__(self, search: Search, examples: Examples, y: Any, metadata: Metadata) -> None:
        """y is what the splitter and the scorer see."""
        self.search, self.rows, self.metadata = search, examples.rows, metadata
        if examples.weights is not None and not examples.weights.any():
            raise ValueError("sample_weight must not be zero in every row")
        cv, stratified = search.cv, is_classifier(search)
        if cv is None and stratified and y.ndim == 1:
            largest = int(np.unique(y, return_counts=True)[1].max())
            cv = largest if 2 <= largest < _USUAL_FOLDS else None  # the most folds that can be stratified
        X = np.empty((self.rows.count, 0)) if self.rows.is_native else self.rows.X
        splits = check_cv(cv, y, classifier=stratified).split(X, y, **metadata.split)
        self.splits = [(self._numbers(train), self._numbers(test)) for train, test in splits]

    def _numbers(self, selection: ArrayLike) -> NDArray[np.uintp]:
        try:
            return np.arange(self.rows.count, dtype=np.uintp)[np.asarray(selection) if np.size(selection) else []]
        except IndexError as error:
            raise ValueError(f"cv gave a fold that does not fit the {self.rows.count} rows: {error}") from None

    def walk(
        self,
        examples: Examples,
        y: Any,
        options: Options,
        penalties: list[Penalty],
        strengths: Floats,
        keep: bool = False,
    ) -> Table:
        """Fit the penalties, strongest first. The weights of the fits are kept on request, or for a scorer."""
        scoring, name = self.search._scoring(), type(self.search).__name__
        known = (
            {} if is_classifier(self.search) and examples.targets.classes is None else native_metrics(examples.targets)
        )
        metric, sign = known.get(scoring, (None, 1)) if isinstance(scoring, str) else (None, 1)
        scorer = None if metric else scorer_of(scoring)
        if scorer and self.rows.offset is not None:
            raise ValueError(f"scoring={scoring!r} would not see the offsets; choose from {', '.join(known)}")
        if scorer and self.rows.dataset and self.rows.dataset.is_mapped:
            others = f"; choose from {', '.join(known)}" if known else ""
            raise ValueError(f"on a Dataset that is mapped, scoring={scoring!r} would load the whole file{others}")
        order = np.argsort(-strengths, kind="stable")
        ordered, shape = [penalties[place] for place in order], (len(self.splits), len(order))
        progress = counter("fit", shape[0] * shape[1], self.search.verbose)
        fits = examples.lend(
            _native.cross_validate, options, ordered, self.splits, metric, keep or not metric, progress
        )
        warn_unless_converged(name, fits["statuses"], fits["gaps"], fits["tol"], fits["notes"])
        places = np.argsort(order)
        table = Table(
            scores=sign * fits["values"].reshape(shape)[:, places],
            epochs=fits["epochs"].reshape(shape)[:, places].astype(np.int32),
            intercepts=fits["intercepts"].reshape(*shape, -1)[:, places],
            weights=as_weights(fits["weights"]),
            places=places,
        )
        if scorer:
            for fold in range(shape[0]):
                score = self._judge(scorer, y, self.splits[fold][1].astype(np.intp))
                table.scores[fold] = [score(penalty, table.fit(fold, step)) for step, penalty in enumerate(penalties)]
        return table

    def _judge(self, scorer: Scorer, y: Any, test: NDArray[np.intp]) -> Callable[[Penalty, Start], float]:
        """A scorer that the library lacks is handed a fitted estimator and a copy of the rows held out."""
        X, truth, metadata = self.rows.take(test), y[test], of_rows(self.metadata.score, self.rows.count, test)

        def score(penalty: Penalty, fit: Start) -> float:
            model = self.search._stand_in(penalty)
            model._name_features(None, self.rows.width)
            model.coef_, model.intercept_ = fit if is_classifier(model) or y.ndim > 1 else (fit[0][0], fit[1][0])
            told = knowing(scorer, model.classes_) if is_classifier(model) and y.ndim == 1 else scorer
            return told(model, X, truth, **metadata)

        return score


@dataclass
class Choice:
    """Places in a table of scores by fold, share of L1 and penalty."""

    ratio: int
    best: int
    one_standard_error: int
    score: float


def choose(scores: Floats, strengths: Floats) -> Choice:
    """The first best mean, and the strongest penalty within one standard error of it. NaN scores do not count."""
    folds, ratios, _ = scores.shape
    candidates = np.where(np.isfinite(scores), scores, np.nan).T.reshape(-1, folds)
    first, near = _native.choose(candidates)
    best, ratio = divmod(first, ratios)
    strongest = max((at // ratios for at in near if at % ratios == ratio), key=lambda step: strengths[ratio, step])
    return Choice(ratio, best, strongest, float(np.nanmean(candidates[first])))
