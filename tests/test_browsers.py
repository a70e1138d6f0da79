"""The browsers of the other tests."""

import browsers
import psutil
import pytest
from browsers import Page
from editor_client import until


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.parametrize("browser", ["firefox"], indirect=True)
def test_a_browser_that_hangs_is_killed_and_replaced(browser, monkeypatch):
    page = Page(browser, "about:blank")
    processes = psutil.Process(page.driver.service.process.pid).children(recursive=True)
    with monkeypatch.context() as patch, pytest.raises(TimeoutError, match="no answer"):
        patch.setattr(browsers, "ANSWER", 0.5)
        page.js("new Promise(() => {})")
    page.close()
    until(lambda: all(map(ended, processes)))
    assert processes and Page(browser, "about:blank").js("1 + 1") == 2
