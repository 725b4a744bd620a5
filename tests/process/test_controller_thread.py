import asyncio
import signal
import threading

import pytest

from aggregator.service.controller_thread import run_beside_controller


def test_the_loop_runs_while_the_callers_thread_thinks():
    heard = threading.Event()

    async def main(think):
        asyncio.get_running_loop().call_later(0.01, heard.set)
        return await think(lambda: (heard.wait(30), threading.current_thread()))

    assert run_beside_controller(main) == (True, threading.current_thread())


def test_the_controllers_exception_reaches_the_loop_and_then_the_caller():
    async def main(think):
        with pytest.raises(ZeroDivisionError):
            await think(lambda: 1 / 0)
        raise LookupError

    with pytest.raises(LookupError):
        run_beside_controller(main)


def test_ctrl_c_interrupts_a_controller_and_lets_the_loop_tidy_up():
    tidied = []

    def think_for_ever():
        signal.raise_signal(signal.SIGINT)
        threading.Event().wait()

    async def main(think):
        try:
            await think(think_for_ever)
        finally:
            await asyncio.sleep(0.01)
            tidied.append(True)

    with pytest.raises(KeyboardInterrupt):
        run_beside_controller(main)
    assert tidied
