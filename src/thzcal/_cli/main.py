"""The thzcal command, and its exit status."""

import signal
import sys
import traceback
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.signals import STOP_SIGNALS
from thzcal._base.version import __version__
from thzcal._cli import bench_commands as bench
from thzcal._cli import console
from thzcal._cli import desk_commands as desk
from thzcal._cli.import_command import import_
from thzcal._cli.predict_command import predict

BAD_INPUT, BENCH_FAULT, UNFORESEEN, INTERRUPTED = 2, 3, 70, 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"thzcal {__version__}")
        raise typer.Exit


@app.callback(
    epilog="Exit status: 0 pass or done, 1 fail, 2 bad input, 3 bench fault, 4 inconclusive, "
    "70 a fault in thzcal, 130 interrupted."
)
def _thzcal(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate terahertz phased arrays, and judge them. Start with: thzcal demo"""


def _ending(error: BaseException) -> tuple[str, int, str]:
    """What to call it, the exit status, and the message."""
    if isinstance(error, InputError):
        return "error", BAD_INPUT, str(error)
    if isinstance(error, BenchFault):
        return "bench fault", BENCH_FAULT, str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", INTERRUPTED, "stopped on request"
    traceback.print_exception(error)
    return "internal error", UNFORESEEN, "the traceback above is worth reporting"


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Status 1 means that a unit failed, so nothing else may end with it."""

    @wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            with console.messages():
                return command(**arguments)
        except typer.Exit:
            raise
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            kind, status, message = _ending(error)
            sentence = message if message.endswith("?") else f"{message.rstrip('.')}."
            console.complain(kind, " ".join([sentence, *getattr(error, "__notes__", ())]))
            raise typer.Exit(status) from None

    return guarded


for _command in (
    bench.demo,
    predict,
    bench.init,
    bench.check,
    bench.measure,
    bench.calibrate,
    bench.accept,
    bench.steer,
    bench.scan,
    import_,
    desk.replay,
    desk.lot,
    bench.emulate,
    bench.contract,
):
    # A direction such as -30,0 is no option.
    _settings = {"ignore_unknown_options": _command is bench.steer}
    app.command(_command.__name__.rstrip("_"), context_settings=_settings)(_guarded(_command))


def main() -> None:
    console.survive_any_encoding()
    # Being asked to stop, or losing the terminal, must also lead to the safe state.
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    app(sys.argv[1:], prog_name="thzcal")
