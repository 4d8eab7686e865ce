import os
import signal
import subprocess
import sys
import threading

import pytest

import synapse
from synapse import runtime

LONG_CALL = """
import os, synapse
os.environ["SYNAPSE_PROGRESS"] = "0"  # compiling may take long enough for a bar of its own
synapse.solve(synapse.S2, 1)
del os.environ["SYNAPSE_PROGRESS"]
try:
    synapse.solve(synapse.S1.replace(molecules=100_000, receptors=10_000), 1e5)
except KeyboardInterrupt:
    print(f"{synapse.solve(synapse.S2, 1000).occupied.mean:.2f}")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_a_bar_and_an_interrupt_leaves_python_usable():
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    with subprocess.Popen(
        [sys.executable, "-c", LONG_CALL],
        stdout=subprocess.PIPE,
        stderr=theirs,
        # A test runner in the background passes on an ignored interrupt.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(theirs)
        shown = b""
        while b"master equation" not in shown:
            shown += os.read(ours, 1024)
        process.send_signal(signal.SIGINT)
        assert process.stdout.read() == b"163.76\n"
    os.close(ours)


@pytest.mark.parametrize("delay", [0.05, 0.1, 0.15, 0.2])
def test_an_interrupt_in_compiled_code_is_a_keyboard_interrupt(delay):
    synapse.solve(synapse.S2, 1)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(delay, signal.raise_signal, [signal.SIGINT]).start()
        synapse.solve(synapse.S1.replace(molecules=100_000, receptors=10_000), 1e5)
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(("setting", "hidden"), [("", True), ("0", True), ("1", False)])
def test_bars_stay_out_of_logs_unless_asked_for(setting, hidden, monkeypatch, capsys):
    monkeypatch.setenv("SYNAPSE_PROGRESS", setting)
    with runtime.progress("work", 1) as bar:
        assert bar.disable == hidden


def test_code_still_compiles_where_nothing_can_be_cached():
    source = {}
    exec(
        "def double(x): return 2 * x", source
    )  # numba has nowhere to cache a function with no file
    assert runtime.compiled()(source["double"])(21) == 42
