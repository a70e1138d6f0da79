import ctypes
import signal
import sys
import time

import pytest

from cwas.cli.stopping import stoppable


def in_callback(action):
    ctypes.CFUNCTYPE(None)(action)()


def in_finaliser(action):
    type("Doomed", (), {"__del__": lambda self: action()})()


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    """A shell ignores SIGINT for what it runs in the background."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("where", [in_callback, in_finaliser])
@pytest.mark.parametrize(("number", "stop"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)])
def test_a_request_to_stop_is_not_lost_where_python_drops_exceptions(where, number, stop, capfd):
    with pytest.raises(stop) as raised, stoppable():
        where(lambda: signal.raise_signal(number))
        time.sleep(60)
    assert getattr(raised.value, "code", 143) == 143
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("handler", "status"), [(signal.SIG_DFL, 129), (signal.SIG_IGN, 0)])
def test_a_closed_terminal_is_a_request_to_stop_but_not_under_nohup(handler, status):
    previous = signal.signal(signal.SIGHUP, handler)
    try:
        with pytest.raises(SystemExit) as raised, stoppable():
            signal.raise_signal(signal.SIGHUP)
            sys.exit(0)
    finally:
        signal.signal(signal.SIGHUP, previous)
    assert raised.value.code == status


def test_a_failure_after_a_lost_request_is_reported_as_the_request():
    with pytest.raises(KeyboardInterrupt), stoppable():
        in_callback(lambda: signal.raise_signal(signal.SIGINT))
        raise RuntimeError("no compiled object yet")


def test_other_dropped_exceptions_are_still_reported(monkeypatch):
    seen = []
    monkeypatch.setattr(sys, "unraisablehook", lambda unraisable: seen.append(unraisable.exc_type))
    hook, handler = sys.unraisablehook, signal.getsignal(signal.SIGTERM)
    with stoppable():
        in_finaliser(lambda: 1 / 0)
    assert seen == [ZeroDivisionError]
    assert (sys.unraisablehook, signal.getsignal(signal.SIGTERM)) == (hook, handler)
