"""The ways in which a process is asked to stop, as far as this system has them."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
_CLOSE_EVENTS = (2, 5, 6)  # CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT
_MOST_WAIT_S = 20.0  # Windows will usually have ended the process after 5 s


@contextmanager
def stopping_before_the_console_closes() -> Iterator[None]:
    """On Windows, closing the console acts as Ctrl-C, and waits for this block to be left.

    Windows calls a console control handler in a thread of its own, and ends the process as soon as
    that returns, which is before a signal handler in Python could run.
    """
    import ctypes

    windows = getattr(ctypes, "windll", None)
    if windows is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    left = threading.Event()

    def on_event(event: int) -> bool:
        if event not in _CLOSE_EVENTS:
            return False
        # None is heeded while the instruments are being closed already.
        heeded = [number for number in STOP_SIGNALS if callable(signal.getsignal(number))]
        if heeded:
            signal.raise_signal(heeded[0])
        left.wait(_MOST_WAIT_S)
        return True

    function_type = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)
    handler = function_type(ctypes.c_int, ctypes.c_uint)(on_event)
    windows.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        left.set()
        windows.kernel32.SetConsoleCtrlHandler(handler, False)
