"""The thzcal command, and its exit status."""

import signal
import sys
import traceback

import click

from thzcal._base.exceptions import BenchFault, InputError
from thzcal._base.signals import STOP_SIGNALS
from thzcal._base.version import __version__
from thzcal._cli import bench_commands as bench
from thzcal._cli import console
from thzcal._cli import desk_commands as desk
from thzcal._cli.import_command import import_
from thzcal._cli.predict_command import predict

BAD_INPUT, BENCH_FAULT, UNFORESEEN, INTERRUPTED = 2, 3, 70, 130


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


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order of a day's work."""
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> None:
        """Status 1 means that a unit failed, so nothing else may end with it."""
        try:
            with console.messages():
                super().invoke(ctx)
        except (click.exceptions.Exit, click.UsageError):
            raise
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            kind, status, message = _ending(error)
            sentence = message if message.endswith("?") else f"{message.rstrip('.')}."
            console.complain(kind, " ".join([sentence, *getattr(error, "__notes__", ())]))
            ctx.exit(status)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"]},
    commands=[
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
    ],
    epilog="Exit status: 0 pass or done, 1 fail, 2 bad input, 3 bench fault, 4 inconclusive, "
    "70 a fault in thzcal, 130 interrupted.",
)
@click.version_option(__version__, message="thzcal %(version)s", help="Show the version.")
def app() -> None:
    """Calibrate terahertz phased arrays, and judge them. Start with: thzcal demo"""


def main() -> None:
    console.survive_any_encoding()
    # Being asked to stop, or losing the terminal, must also lead to the safe state.
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    app(sys.argv[1:], prog_name="thzcal")
