"""Each guard, tried against the server that the test starts."""

import json
import socket

import pytest
from editor_client import ask

from cwas.editor import guards, routes

RENAME = {"revision": 0, "edit": "rename_part", "arguments": {"part": 0, "name": "bass"}}
EXPORT = {"kind": "midi", "format": "wav"}
REQUESTS = {
    **dict.fromkeys(["", "editor/page/main.js", "status", "state", "mix.wav", "note/0.wav", "tile/0/0.png"]),
    "export": EXPORT,
    "bars": {"given": {}},
    "download/0": None,
    "edit": RENAME,
}


def assert_refused(server, url, **headers):
    for path, body in REQUESTS.items():
        answer = ask(url, path, body, **headers)
        assert (answer.status, answer.json) == (403, {"error": "Forbidden"}), path
    assert server.session.revision == 0 and not server.exported


def test_the_requests_that_are_tried_cover_every_route_and_work_for_the_page(server):
    assert len(REQUESTS) - 1 == len(routes.ROUTES) - 1  # the page is asked for twice, and "launch" has its own test
    assert [ask(server.url, path, body).status for path, body in REQUESTS.items()] == [200] * len(REQUESTS)
    assert ask(server.url, "status", Host=f"localhost:{server.port}").status == 200


def test_it_listens_on_loopback_alone(server):
    assert [(each.family, each.getsockname()[0]) for each in server.sockets] == [(socket.AF_INET, "127.0.0.1")]


def test_the_token_is_needed_and_is_new_each_time(server, serve, planted, tmp_path):
    for wrong in ("", "x", server.token[:-1], server.token + "x", server.token.swapcase(), "%ff"):
        assert_refused(server, server.url.replace(server.token, wrong))
    assert ask(f"http://127.0.0.1:{server.port}/").status == 403
    with type(server)() as other:
        assert other.token != server.token and len(other.token) >= 32


@pytest.mark.parametrize("host", ["elsewhere.invalid:{port}", "127.0.0.1.elsewhere.invalid:{port}", "127.0.0.1"])
def test_another_host_name_is_refused(server, host):
    host = host.format(port=server.port)
    assert_refused(server, server.url, Host=host, Origin=f"http://{host}")


@pytest.mark.parametrize("origin", ["http://elsewhere.invalid", "null", "http://127.0.0.1", "https://127.0.0.1:{port}"])
def test_another_origin_is_refused(server, origin):
    assert_refused(server, server.url, Origin=origin.format(port=server.port))


def test_on_port_80_the_host_goes_without_its_port(server):
    url, server.port = server.url, 80  # what it takes its port to be; it still listens on the free one
    assert ask(url, "edit", RENAME, Host="127.0.0.1", Origin="http://127.0.0.1").status == 200
    assert ask(url, "status", Host="elsewhere.invalid").status == 403


def test_a_change_needs_an_origin(server):
    assert ask(server.url, "edit", RENAME, Origin=None).status == 403


def test_the_address_for_the_browser_works_once_and_for_nothing_else(server):
    assert ask(server.url, "launch").status == 403
    url = server.launch_url()
    assert server.token not in url
    assert_refused(server, url.removesuffix("launch"))
    assert ask(url).headers["Location"] == f"/{server.token}/" and ask(url).status == 403


def test_no_other_file_is_served(server, result):
    (result.parent / "diary.js").write_text("private")
    paths = ["separation.json", "01_cello.wav", "../diary.js", str(result.parent / "diary.js"), "editor/server.py"]
    paths += ["editor/page/../server.py", "editor/page/%2e%2e%2fserver.py", "view/report.js", "download/0"]
    assert [ask(server.url, path).status for path in [*paths, "tile/0/1.png", "tile/9/0.png"]] == [404] * 11
    (file,) = ask(server.url, "export", EXPORT).json["files"]
    (result / "edited" / file["name"]).unlink()
    (result / "edited" / file["name"]).symlink_to(result.parent / "diary.js")
    assert ask(server.url, file["url"]).status == 404


def test_large_requests_are_refused_unread(server):
    announced = {"Content-Length": str(guards.MAX_BODY_BYTES + 1)}
    assert ask(server.url, "edit", b"", **announced).status == 400
    with pytest.raises(ConnectionError):
        ask(server.url, "status", Cookie="x" * guards.MAX_HEADER_BYTES)
    assert ask(server.url, "edit", json.dumps(RENAME).encode().ljust(guards.MAX_BODY_BYTES)).status == 200


def test_every_answer_forbids_other_sources_frames_and_guessed_types(server):
    for answer in (ask(server.url), ask(server.url, "absent"), ask(server.url, Host="elsewhere.invalid")):
        policy = answer.headers["Content-Security-Policy"]
        assert "default-src 'self';" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        assert answer.headers["X-Content-Type-Options"] == "nosniff"
        assert "Access-Control-Allow-Origin" not in answer.headers


@pytest.mark.parametrize(
    "body",
    [
        b"{",
        b"[" * 100_000,
        [],
        {**RENAME, "revision": "0"},
        {**RENAME, "edit": "close"},
        {**RENAME, "edit": "undo"},
        {**RENAME, "arguments": {"part": 0}},
        {**RENAME, "arguments": {"part": [0], "name": "bass"}},
        {**RENAME, "arguments": {"part": 0, "name": "x" * 999}},
        {**RENAME, "edit": "delete_notes", "arguments": {"notes": [[0], 99]}},
        {**RENAME, "edit": "split_note", "arguments": {"note": {}, "time": 1}},
        {**RENAME, "edit": "add_note", "arguments": {"part": 0, "start": 0, "end": 1, "hz": float("nan")}},
    ],
    ids=lambda body: str(body)[-40:],
)
def test_a_senseless_edit_gets_a_reason_and_changes_nothing(server, body):
    answer = ask(server.url, "edit", body)
    assert answer.status == 400 and answer.json["error"] and server.session.revision == 0
