"""Forks again and again while other threads use the library. It prints nothing unless something is wrong."""

import os
import signal
import socket
import stat
import sys
import threading
from contextlib import suppress

from quorate import Event, Quorate, Rejected
from service_settings import SETTINGS

CHILDREN = 8
PATIENCE_S = 60

token = sys.argv[1]
events: list[Event] = []
# So patient that a slow machine loses no connection.
quorate = Quorate(**SETTINGS, timeout=PATIENCE_S, deadline=PATIENCE_S, metrics=events.append)
stop = threading.Event()


def keep_asking() -> None:
    while not stop.is_set():
        with suppress(Rejected):
            quorate.authenticate("never kept")


def warm() -> None:
    while not quorate.authenticate(token).kept:
        pass


def network_sockets() -> int:
    count = 0
    for descriptor in range(3, 256):
        with suppress(OSError):
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                with socket.socket(fileno=os.dup(descriptor)) as found:
                    count += found.family != socket.AF_UNIX
    return count


def be_a_child(uses_it: bool) -> None:
    signal.alarm(PATIENCE_S)
    assert network_sockets() == 0, "the child keeps its parent's socket open"
    if uses_it:
        assert not quorate.authenticate(token).kept, "the child uses its parent's answers"
        warm()
    # The whole way out, with exit handlers and finalizers.
    sys.exit()


threads = [threading.Thread(target=keep_asking, daemon=True) for _ in range(3)]
for thread in threads:
    thread.start()
for number in range(CHILDREN):
    warm()
    assert network_sockets() == 1
    if (child := os.fork()) == 0:
        be_a_child(uses_it=number % 2 == 0)
    assert os.waitpid(child, 0)[1] == 0
stop.set()
for thread in threads:
    thread.join()
warm()
assert [event.outcome for event in events if event.kind == "connection"] == ["opened"], "a child disturbed its parent"
