"""Fast linear models with scikit-learn's interface, each fit certified by a duality gap."""

from ._classifiers import LinearSVC, LogisticRegression
from ._dataset import Dataset, load_svmlight_file
from ._dataset import open as open  # left out of __all__, where a star import would hide the builtin
from ._functions import path, plan, solve
from ._generalised import GammaRegressor, PoissonRegressor, TweedieRegressor
from ._logistic_cv import LogisticRegressionCV
from ._model import Model, load_model, save_model, scorer
from ._native import LOSSES, METHODS
from ._native import VERSION as __version__
from ._paths import PathResult, enet_path, lasso_path
from ._regressors import ElasticNet, Lasso, MultiTaskElasticNet, MultiTaskLasso, Ridge
from ._regressors_cv import ElasticNetCV, LassoCV, RidgeCV
from ._ridge_classifiers import RidgeClassifier, RidgeClassifierCV
from ._robust import LinearSVR, QuantileRegressor
from ._solution import Solution

__all__ = [
    "LOSSES",
    "METHODS",
    "Dataset",
    "ElasticNet",
    "ElasticNetCV",
    "GammaRegressor",
    "Lasso",
    "LassoCV",
    "LinearSVC",
    "LinearSVR",
    "LogisticRegression",
    "LogisticRegressionCV",
    "Model",
    "MultiTaskElasticNet",
    "MultiTaskLasso",
    "PathResult",
    "PoissonRegressor",
    "QuantileRegressor",
    "Ridge",
    "RidgeCV",
    "RidgeClassifier",
    "RidgeClassifierCV",
    "Solution",
    "TweedieRegressor",
    "__version__",
    "enet_path",
    "lasso_path",
    "load_model",
    "load_svmlight_file",
    "path",
    "plan",
    "save_model",
    "scorer",
    "solve",
]
