"""Keep a broker alive for as long as standard input is open, then end it and remove its folder.

Usage: supervisor.py FOLDER RESTARTS COMMAND...
It is a process of its own, so that it outlives a killed parent.
"""

import os
import shutil
import subprocess
import sys
import threading
from contextlib import suppress

_GRACE_S = 1.0


def supervise(command: list[str], restarts: int) -> int:
    parent_left = threading.Event()

    def await_parent() -> None:
        while os.read(0, 1024):
            pass
        parent_left.set()

    threading.Thread(target=await_parent, daemon=True).start()
    for _ in range(1 + restarts):
        broker = subprocess.Popen(command, stdin=subprocess.DEVNULL)
        while broker.poll() is None and not parent_left.wait(0.1):
            pass
        if parent_left.is_set():
            broker.terminate()
            with suppress(subprocess.TimeoutExpired):
                broker.wait(_GRACE_S)
            broker.kill()
            broker.wait()
            return 0
        if broker.returncode > 0:
            break  # It failed by itself, and would only fail again.
    return 1


if __name__ == "__main__":
    try:
        sys.exit(supervise(sys.argv[3:], int(sys.argv[2])))
    finally:
        shutil.rmtree(sys.argv[1], ignore_errors=True)
