"""Results on standard output; progress, warnings and errors on standard error."""

import errno
import json
import logging
import os
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from shutil import get_terminal_size
from typing import Any

from thzcal._base.exceptions import InputError
from thzcal._base.text import printable

_NOT_LOGS = (".toml", ".h5", ".hdf5", ".csv", ".json", ".html", ".h")


def survive_any_encoding() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def _print(text: str) -> None:
    """A reader that has left, as `head` does, must not change the exit status."""
    try:
        print(text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second
            raise InputError(f"the output cannot be written ({error.strerror})") from None


def show(lines: list[tuple[str, str]]) -> None:
    indent = max((len(label) for label, _ in lines), default=0) + 2
    width = max(get_terminal_size().columns - 1, 50) if sys.stdout.isatty() else 10**6
    for label, text in lines:
        line = f"{label:{indent}}{printable(text)}"
        _print(
            textwrap.fill(
                line,
                width,
                subsequent_indent=" " * indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
        )


def show_json(result: dict[str, Any]) -> None:
    _print(json.dumps(result, indent=2, allow_nan=False))


def complain(kind: str, message: object) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain("note" if record.levelno < logging.WARNING else "warning", record.getMessage())


@contextmanager
def _handled(name: str, handler: logging.Handler, level: int) -> Iterator[None]:
    logger = logging.getLogger(name)
    before = logger.level
    logger.setLevel(level)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before)
        handler.close()


def messages() -> Any:
    return _handled("thzcal", _ToStandardError(logging.INFO), logging.INFO)


@contextmanager
def bench_activity(debug: Path | None) -> Iterator[Callable[[str, int, int], None]]:
    """A progress callback. With `debug`, all instrument traffic is added to that file.

    What a lab's driver prints goes to standard error, which leaves the output to the result.
    """
    with redirect_stdout(sys.stderr), _traffic_log(debug), progress_bar() as progress:
        yield progress


@contextmanager
def _traffic_log(debug: Path | None) -> Iterator[None]:
    if debug is None:
        yield
        return
    if debug.suffix.lower() in _NOT_LOGS and debug.is_file() and debug.stat().st_size:
        raise InputError(f"{debug}: is no log, and --debug would spoil it; name another file")
    try:
        handler = logging.FileHandler(debug, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise InputError(f"{debug}: cannot be written ({error.strerror})") from None
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    with _handled("thzcal.traffic", handler, logging.DEBUG):
        yield


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal; elsewhere a line now and then, which suits a log."""
    import time

    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
    )
    with bars.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task, last_done, next_line_s = bar.add_task("starting", total=None), 0, time.monotonic() + 5

        def report(stage: str, done: int, total: int) -> None:
            nonlocal last_done, next_line_s
            if done < last_done or not last_done:
                bar.reset(task, total=total, description=stage)
            bar.update(task, completed=done, total=total, description=stage)
            last_done = done
            if not console.is_terminal and time.monotonic() > next_line_s:
                left_s = bar.tasks[0].time_remaining
                complain(stage, f"{done} of {total}" + (f", {left_s:.0f} s left" if left_s else ""))
                next_line_s = time.monotonic() + 30

        yield report
