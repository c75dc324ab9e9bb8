"""The pool of processes, under the faults that a cluster brings."""

import fcntl
import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bidsapp.errors import BadDataError
from bidsapp.execution.processes import in_processes

# It has no `__main__` guard. Each worker holds a lock for as long as it lives.
SCRIPT = """
import fcntl, logging, signal, sys, time
sys.path.insert(0, {root!r})
from bidsapp.execution.processes import in_processes

def hold(name):
    fcntl.flock(lock := open(name, "w"), fcntl.LOCK_EX)
    logging.getLogger("bidsapp").warning("at work")
    time.sleep(float(sys.argv[1]))
    return lock.close() or name

# A shell's background job starts out deaf to Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)
logging.basicConfig(stream=sys.stdout, format="%(message)s")
print("begun", flush=True)
print(sorted(result for _, result in in_processes(hold, ["a", "b"], 2)))
"""


def shout(word):
    logging.getLogger("bidsapp.test").info("heard %s", word)
    if word == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if word == "fail":
        raise BadDataError("as asked")
    time.sleep(0.3)
    return word.upper()


@pytest.mark.parametrize("processes", [1, 2])
def test_a_worker_that_dies_takes_only_its_own_piece(caplog, processes):
    caplog.set_level(logging.INFO, "bidsapp")
    results = dict(in_processes(shout, ["a", "die", "b", "c"], processes))
    assert "ended by SIGKILL(-9)" in str(results.pop("die"))
    assert results == {"a": "A", "b": "B", "c": "C"}
    assert sorted(caplog.messages) == ["heard a", "heard b", "heard c", "heard die"]


def test_an_error_in_a_worker_is_raised_with_its_traceback():
    with pytest.raises(BadDataError, match="as asked") as raised:
        list(in_processes(shout, ["fail"], 1))
    assert "in shout" in str(raised.value.__cause__)


@pytest.fixture
def script(tmp_path):
    """Starts SCRIPT as the image does: isolated, and with a host's broken packages about."""
    (tmp_path / "script.py").write_text(SCRIPT.format(root=str(Path(__file__).parents[2])))
    for name in ("loky", "cloudpickle", "bidsapp"):
        (tmp_path / f"{name}.py").write_text("raise ImportError('the host has leaked in')")

    def start(seconds):
        return subprocess.Popen(
            [sys.executable, "-I", "script.py", str(seconds)],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONHOME": "/nowhere"},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    return start


def test_a_script_needs_no_main_guard_and_the_hosts_packages_stay_out(script):
    assert script(0).communicate() == ("begun\nat work\nat work\n['a', 'b']\n", "")


@pytest.mark.parametrize("end", ["killed", "interrupted"])
def test_workers_do_not_outlive_their_parent(script, tmp_path, end):
    with script(600) as parent:
        assert [parent.stdout.readline() for _ in range(3)][1:] == ["at work\n"] * 2
        parent.kill() if end == "killed" else os.killpg(parent.pid, signal.SIGINT)
        # The pipes close only when every process that shares them has ended.
        errors = parent.communicate(timeout=60)[1]
    assert errors.count("Traceback") == (end == "interrupted")
    for name in "ab":
        with (tmp_path / name).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
