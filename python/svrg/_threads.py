"""How many threads a fit takes when `n_jobs` does not say."""

import os

import threadpoolctl  # type: ignore[import-untyped]

from . import _native

_limit: int | None = None


def threads(n_jobs: int | None) -> int | None:
    """`n_jobs`, or else threadpoolctl's limit, or else OMP_NUM_THREADS. None is every core."""
    return n_jobs if n_jobs is not None else _limit or _from_environment()


def _from_environment() -> int | None:
    """joblib sets the variable in its workers, so that the fits of a parallel search share the cores."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdecimal() and int(limit) > 0 else None


class _Controller(threadpoolctl.LibController):
    """The limits meant for OpenMP hold here too, as its variable does."""

    user_api = "openmp"
    internal_api = "svrg"
    filename_prefixes = ("_native",)
    check_symbols = ("svrg_native_module",)

    def get_num_threads(self) -> int:
        return _native.thread_count(threads(None))

    def set_num_threads(self, num_threads: int) -> None:
        global _limit
        # A limit is lifted by setting the count that was read before it, which must not stay as a limit.
        is_lifted = num_threads < 1 or num_threads == _native.thread_count(_from_environment())
        _limit = None if is_lifted else int(num_threads)

    def get_version(self) -> str:
        return _native.VERSION


if hasattr(threadpoolctl, "register"):  # from version 3.2
    threadpoolctl.register(_Controller)
