"""Warnings, and progress on standard output."""

import sys
import warnings
from collections.abc import Callable


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of(notes: list[str]) -> None:
    """Report what the command would note."""
    for note in notes:
        warn(note)


def counter(unit: str, total: int, verbose: object = True) -> Callable[[int], None] | None:
    """What prints a rising count, in at most a hundred lines."""
    shown = 0

    def show(done: int) -> None:
        nonlocal shown
        if (percent := 100 * done // total) > shown:
            shown = percent
            print(f"{unit} {done} of {total}", flush=True)

    return show if verbose else None
