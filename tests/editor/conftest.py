import json
import shutil
from contextlib import ExitStack

import pytest
from duets import BEAT, SWAP, swapped
from editor_tab import Probe, Tab

from cwas.editor import routes
from cwas.editor.server import Server
from cwas.editor.session import open_session


@pytest.fixture(scope="session")
def planted(tmp_path_factory):
    """A stored duet of two bars whose parts are swapped halfway, and which says that it has doubts there."""
    folder = swapped().save(tmp_path_factory.mktemp("planted") / "duet")
    document = json.loads((folder / "separation.json").read_bytes())
    for part, source in enumerate(document["sources"]):
        assert source["notes"][SWAP]["start"] == pytest.approx(SWAP * BEAT, abs=0.02)
        source["notes"][SWAP].update(part_confidence=0.55, rival=1 - part)
        for beat, note in enumerate(source["notes"]):
            note.update(bar=17 + beat // 4, beat=1 + beat % 4)
    (folder / "separation.json").write_text(json.dumps(document))
    return folder


@pytest.fixture
def result(planted, tmp_path):
    return shutil.copytree(planted, tmp_path / "duet")


@pytest.fixture
def serve():
    """Starts a server for a result, on a free port, until the test is over."""
    with ExitStack() as resources:

        def start(folder, title="duet.wav"):
            session = resources.enter_context(open_session(folder, folder / "edited", title))
            server = resources.enter_context(Server())
            server.session = session
            return server

        yield start


@pytest.fixture
def server(serve, result):
    return serve(result)


@pytest.fixture
def visit(serve, browser, monkeypatch):
    """Opens a server's page. The test fails if a script does, or if anything is asked of another address."""
    monkeypatch.setattr(routes, "ROUTES", {"probe.js": Probe} | routes.ROUTES)
    with ExitStack() as tabs:

        def open_tab(server):
            tabs.close()
            tab = Tab(browser, server.launch_url())
            tabs.callback(tab.close, server.url, "data:")
            return tab

        yield open_tab
