"""Ctrl-C and SIGTERM end a command cleanly, even where they arrive inside a library."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Long enough for Python to leave the code that could not raise it.
_RETRY_AFTER_S = 0.05


def take_stop_signals() -> None:
    # A shell leaves SIGINT ignored in a background job.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # `docker stop` and `kill` go the way of Ctrl-C, which asyncio turns into a clean cancellation.
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    sys.unraisablehook = _repeat_lost_interrupt


@contextmanager
def interrupts_unwrapped() -> Iterator[None]:
    """An interrupt becomes another error if it arrives while a class or a validator is being built."""
    try:
        yield
    except Exception as error:
        if _is_interrupt(error):
            raise KeyboardInterrupt from None
        raise


def _is_interrupt(error: BaseException) -> bool:
    if isinstance(error, KeyboardInterrupt):
        return True
    # pydantic keeps only the text of the error that stopped it.
    if type(error).__name__ == "SchemaError" and str(error).rstrip().endswith("KeyboardInterrupt:"):
        return True
    return error.__cause__ is not None and _is_interrupt(error.__cause__)


def _repeat_lost_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops an exception in a finaliser, and the command would run on."""
    if not issubclass(unraisable.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(unraisable)
        return
    retry = threading.Timer(_RETRY_AFTER_S, _thread.interrupt_main)
    retry.daemon = True
    retry.start()
