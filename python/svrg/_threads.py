"""How many threads a fit takes when `n_jobs` does not say."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import threadpoolctl  # type: ignore[import-untyped]

from . import _native

_limit: int | None = None


def threads(n_jobs: int | None) -> int | None:
    """`n_jobs`, or else threadpoolctl's limit, or else OMP_NUM_THREADS. None is every core."""
    return n_jobs if n_jobs is not None else _limit or _from_environment()


def _from_environment() -> int | None:
    """joblib sets the variable in its workers, so that the fits of a parallel search share the cores."""
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()  # A list is for nested levels.
    return int(limit) if limit.isdecimal() and int(limit) > 0 else None


@cache
def _openmp_cores() -> set[int]:
    """The cores among which OpenMP places its threads, if it is set to bind them."""
    cores: set[int] = set()
    if hasattr(os, "sched_setaffinity") and os.environ.keys() & {"OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY"}:
        for runtime in threadpoolctl.ThreadpoolController().select(internal_api="openmp").lib_controllers:
            for place in range(runtime.dynlib.omp_get_num_places()):
                ids = (ctypes.c_int * runtime.dynlib.omp_get_place_num_procs(place))()
                runtime.dynlib.omp_get_place_proc_ids(place, ids)
                cores.update(ids)
    return cores


@contextmanager
def unbound() -> Iterator[None]:
    """OpenMP binds the thread that loads it to one place, to which the threads of a fit would then be held too."""
    if not _openmp_cores():
        yield
        return
    own = os.sched_getaffinity(0)
    os.sched_setaffinity(0, own | _openmp_cores())
    try:
        yield
    finally:
        os.sched_setaffinity(0, own)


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
