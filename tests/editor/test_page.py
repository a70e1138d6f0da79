"""The editor's page in real browsers, worked by mouse and keys."""

import io
import os
import subprocess
from contextlib import closing

import numpy as np
import pytest
import soundfile
from browsers import FIREFOX, FIREFOX_OFFLINE, chromium
from duets import BEAT, HIGH, LOW, RATE, SWAP, keys, players, swapped
from editor_client import PATIENCE, ask, edit, until
from long_pieces import repeated
from sounds import snr

import cwas
from cwas.editor import routes
from cwas.editor.history import History
from cwas.editor.server import Server
from cwas.editor.session import PREVIEW, Session, open_session

MARKUP = "</b><img src=x onerror=alert(1)> &amp;"
TRUTH = players()


browser = pytest.fixture(chromium, scope="module", name="browser")


class Tab:
    def __init__(self, page):
        self.page, self.mouse = page, page.mouse

    def ready(self):
        self.page.get_by_text("All edits saved").wait_for()
        return self

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def says(self, text):
        self.page.locator("#message", has_text=text).wait_for()

    def answer(self, **fields):
        """Fill the dialog in, and accept it."""
        for label, text in fields.items():
            self.page.get_by_role("dialog").get_by_label(label, exact=True).fill(text)
        self.press("Enter")

    def view(self, expression):
        return self.page.evaluate(f"import('./editor/page/viewport.js').then(({{ view }}) => {expression})")

    def at(self, beat, key):
        """The place in the window of a time and a pitch."""
        box = self.page.locator("#roll").bounding_box()
        x, y = self.view(f"[view.x({beat * BEAT}), view.y({key})]")
        return box["x"] + x, box["y"] + y

    def drag(self, start, end):
        self.mouse.move(*start)
        self.mouse.down()
        self.mouse.move(*end, steps=3)
        self.mouse.up()

    def audio(self, name, attribute):
        return self.page.locator(f"audio#{name}").evaluate(f"audio => audio.{attribute}")


@pytest.fixture
def visit(browser):
    """Opens a tab, and fails the test if a script fails or anything is asked of another address."""
    context, problems = browser.new_context(viewport={"width": 1280, "height": 720}, reduced_motion="reduce"), []
    context.set_default_timeout(1000 * PATIENCE / 4)

    def open_tab(server):
        page, home = context.new_page(), server.url.removesuffix(f"{server.token}/")
        page.on("pageerror", problems.append)
        page.on("console", lambda line: "Failed to load resource" in line.text or problems.append(line.text))
        page.on("request", lambda request: request.url.startswith(home) or problems.append(request.url))
        page.goto(server.launch_url())
        return Tab(page)

    yield open_tab
    context.close()
    assert not problems


def present(server):
    return [[note.midi for note in line.notes] for line in server.session.present.lines()]


def test_a_planted_swap_is_fixed_by_mouse_and_by_keys_and_exported(visit, server, result):
    tab = visit(server).ready()
    tab.drag(tab.at(SWAP + 0.3, 75.5), tab.at(7.7, 64))
    tab.page.get_by_role("button", name="Move to oboe").click()
    tab.says("Moved 4 notes to oboe")
    tab.mouse.click(*tab.at(SWAP + 0.5, LOW[SWAP]))
    tab.page.keyboard.down("Shift")
    for beat in range(SWAP + 1, 8):
        tab.mouse.click(*tab.at(beat + 0.5, LOW[beat]))
    tab.page.keyboard.up("Shift")
    tab.press("1")
    tab.says("Moved 4 notes to cello")
    assert present(server) == [LOW, HIGH] and tab.page.is_disabled("#doubts")

    tab.press("Control+z", "Control+z")
    until(lambda: server.session.revision == 4)
    tab.page.reload()
    tab.ready().press("n")
    tab.says("cello and oboe may be swapped")
    tab.press("x")
    tab.says("Swapped cello and oboe from 0:02.00 on")
    tab.press("e", "Enter")
    with tab.page.expect_download() as download:
        tab.page.get_by_role("link", name="02_oboe.wav").click()
    assert snr(TRUTH[1], soundfile.read(download.value.path())[0]) > 25
    stems = cwas.load(result / "edited" / "stems")
    assert keys(stems) == [LOW, HIGH] and not stems.swaps
    for truth, fixed, planted in zip(TRUTH, stems.sources, cwas.load(result).sources):
        assert snr(truth, fixed.audio) > 25 and snr(truth, planted.audio) < 3


def test_one_move_is_applied_to_the_rest(visit, serve, tmp_path):
    server = serve(swapped(HIGH, LOW).save(tmp_path / "duet"))  # only marks put the higher player first
    tab = visit(server).ready()
    tab.press("r")
    assert "No note has been moved" in tab.page.get_by_role("alert").inner_text()
    tab.mouse.click(*tab.at(SWAP + 0.5, LOW[SWAP]))
    tab.press("2", "r")  # without waiting for the move
    until(lambda: server.session.revision == 2)
    tab.says("Moved 7 more notes")
    assert present(server) == [HIGH, LOW] and tab.page.inner_text("#selection").startswith("7 notes")


def test_every_correction_is_made_from_the_keyboard(visit, server):
    tab = visit(server).ready()
    for pressed, message in [
        (["ArrowRight", "ArrowRight", "s"], "Split E3 at 0:00.7"),
        (["Shift+ArrowLeft", "j"], "Joined 2 notes"),
        (["Alt+ArrowUp", "Alt+Shift+ArrowUp"], "F3 is now taken as F4"),
        (["g", "g", "Shift+G", "g", "g"], "F4: +3 dB"),
        (["Shift+T", "Shift+T"], "F4: −10 cents"),
        (["ArrowUp", "m"], "Muted G4"),
        (["c"], "Confirmed G4"),
        (["ArrowLeft", "Delete"], "Deleted F#4"),
    ]:
        tab.press(*pressed)
        tab.says(message)
    changed = [(n.event.midi, n.gain, n.cents) for n in server.session.present.notes.values() if n.gain or n.cents]
    assert sorted(changed) == [(65, 3, -10), (67, -np.inf, 0)]
    for key, fields, message in [
        ("Shift+A", {"Name": "horn"}, "Added horn as part 3"),
        ("a", {"Note": "Gb4", "Start": "0", "End": "0:00.5"}, "Added F#4 to horn"),
        ("F2", {"Name": "flute"}, "Part 3 is now flute"),
        ("Shift+J", {}, "Merged flute into oboe"),
    ]:
        tab.press(key)
        tab.answer(**fields)
        tab.says(message)
    assert present(server) == [[LOW[0], 65, *LOW[2:SWAP], *HIGH[SWAP:]], HIGH[:SWAP] + LOW[SWAP:]]
    tab.press("Control+z")
    tab.says("Undid merging parts")
    tab.press("Control+Shift+Z")
    tab.says("Redid merging parts")
    tab.press("?")
    assert "Swap two parts from here on" in tab.page.get_by_role("dialog").inner_text()


def test_notes_are_dragged_drawn_and_retuned_by_mouse(visit, server):
    tab = visit(server).ready()
    tab.drag(tab.at(0.5, LOW[0]), tab.at(0.5, LOW[0] + 12))
    tab.says("D3 is now taken as D4")
    tab.page.keyboard.down("Alt")
    tab.drag(tab.at(0.05, LOW[0]), tab.at(1, LOW[0]))
    tab.page.keyboard.up("Alt")
    tab.says("Added D3 to cello")
    tab.page.get_by_label("Retune").fill("50")
    tab.mouse.click(*tab.at(2.5, HIGH[2]))  # the value belongs to the note that was selected while it was typed
    tab.says(": +50 cents")
    (note,) = [note for note in server.session.present.notes.values() if note.cents]
    assert (note.event.midi, note.event.end) == (LOW[0], pytest.approx(BEAT, abs=0.01))
    assert tab.page.inner_text("#selection").startswith("B4")


def test_it_plays_loops_solos_and_slows_down(visit, server):
    tab = visit(server).ready()
    tab.mouse.click(*tab.at(2.5, HIGH[2]))
    until(lambda: tab.audio("single", "currentTime") > 0.1)
    assert "note/10.wav" in tab.audio("single", "src") and tab.audio("mix", "paused")
    tab.page.locator("audio#mix").evaluate(
        "a => a.addEventListener('seeked', () => (a.jumps ??= []).push(a.currentTime))"
    )
    tab.press("l", "[", "[", "Space")
    until(lambda: sum(abs(time - 0.9) < 0.05 for time in tab.audio("mix", "jumps ?? []")) >= 3)
    tab.page.get_by_role("button", name="Solo oboe").click()
    tab.press("1")
    tab.says("Moved B4 to cello")
    until(lambda: not tab.audio("mix", "paused") and tab.audio("mix", "currentTime") > 1)
    assert (tab.audio("mix", "playbackRate"), tab.audio("mix", "preservesPitch")) == (0.75, True)
    playing = soundfile.read(io.BytesIO(ask(server.url, tab.audio("mix", "src").removeprefix(server.url)).body))[0]
    assert snr(TRUTH[1, : RATE // 2], playing[: RATE // 2]) > 20
    assert np.abs(playing[round(1.1 * RATE) : round(1.4 * RATE)]).max() < 0.02  # the note has left the soloed part
    tab.press("l", "]", "]")
    tab.page.get_by_text("0:04.0 / 0:04.0").wait_for()
    tab.page.get_by_role("button", name="Play", exact=True).wait_for()


def test_a_tab_that_is_behind_is_told_and_catches_up(visit, server):
    tab = visit(server).ready()
    edit(server.url, "rename_part", part=0, name="viola")
    tab.says("changed in another tab")
    held = []
    tab.page.route("**/status", lambda route: held.append(route))
    until(lambda: tab.page.title() and held)  # from now on it cannot learn of a change by itself
    edit(server.url, "rename_part", part=1, name="flute")
    tab.press("ArrowRight", "2")
    assert "this edit was not made" in tab.page.get_by_role("alert").inner_text()
    assert tab.page.locator("#parts b").all_inner_texts()[:2] == ["viola", "flute"] and server.session.revision == 2
    server.close()
    held[0].continue_()
    tab.page.get_by_text("Your edits until now are saved").wait_for()


def test_names_stay_text_and_a_small_window_shows_everything(visit, serve, result):
    server = serve(result, MARKUP)
    edit(server.url, "rename_part", part=0, name=MARKUP)
    tab = visit(server).ready()
    tab.page.set_viewport_size({"width": 640, "height": 560})
    tab.press("ArrowRight", "c")
    tab.says("Confirmed")
    assert tab.page.title() == f"{MARKUP} · cwas" and tab.page.locator("#parts b").first.text_content() == MARKUP
    assert MARKUP in tab.page.inner_text("#selection") and not tab.page.locator("img").count()
    assert tab.page.evaluate("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]") == [
        640,
        560,
    ]
    edit(server.url, "rename_part", part=0, name="second violoncello")
    tab.says("changed in another tab")
    tab.press("n")
    tab.says("C confirms them")
    assert tab.page.locator("#message").evaluate(
        "p => p.scrollWidth <= p.clientWidth && p.scrollHeight <= p.clientHeight + 1"
    )


def test_the_view_zooms_about_the_pointer_and_scrolls(visit, server):
    tab = visit(server).ready()
    place = tab.at(6, 60)
    tab.mouse.move(*place)
    tab.page.keyboard.down("Control")
    tab.mouse.wheel(0, -300)
    tab.page.keyboard.up("Control")
    until(lambda: tab.view("view.span") < 2)
    assert tab.at(6, 60) == pytest.approx(place, abs=2)
    tab.press(*["PageUp"] * 4)
    assert tab.view("view.start") == 0
    tab.press("0")
    assert tab.view("view.span") == 4


def test_the_end_of_twenty_minutes_is_shown_and_played_without_analysing_the_rest(visit, server, tmp_path):
    piece, tiles = repeated(server.session.present.original, 300).unedited(), set()
    with closing(History(tmp_path / "long.sqlite", piece)) as history, Server() as long:
        long.session = Session(history, tmp_path, "long.wav", trimmed=False)
        tab = visit(long).ready()
        tab.page.on("response", lambda answer: "/tile/" in answer.url and tiles.add(answer.url.partition("/tile/")[2]))
        tab.press("End", "ArrowLeft", "2")
        tab.says("Moved A#4 to oboe")
        tab.press("Space")
        tab.page.get_by_text("20:00.0 / 20:00.0").wait_for()
        until(lambda: tab.page.title() and "0/149.png" in tiles)
        assert len(tiles) < 8 and all(tile.startswith("0/") for tile in tiles)
        assert [note.event.start for note in history.present.notes.values() if note.marked] == [
            pytest.approx(1199.5, abs=0.02)
        ]


def test_progress_shows_until_the_result_is_there_and_a_failure_is_named(visit, result):
    with open_session(result, result / "edited", "duet") as session, Server() as server, Server() as failing:
        server.activity = "Separating duet.wav"
        server.progress(0.4)
        tab = visit(server)
        tab.page.get_by_text("Separating duet.wav: 40%").wait_for()
        server.session = session
        tab.ready()
        other = visit(failing)
        failing.fail("duet.wav: it has no samples")
        other.page.get_by_text("duet.wav: it has no samples").wait_for()


def test_a_preview_refuses_edits_and_is_replaced_in_the_open_page(visit, result, tmp_path):
    with (
        open_session(result, tmp_path / "preview", "duet") as preview,
        open_session(result, result / "edited", "duet") as refined,
        Server() as server,
    ):
        preview.revision, server.session = PREVIEW, preview
        server.progress(0.4)
        tab = visit(server)
        tab.page.get_by_text("Preview, refining: 40%").wait_for()
        tab.mouse.click(*tab.at(0.5, LOW[0]))
        tab.press("2")
        tab.page.get_by_text("This is a preview").wait_for()
        server.session = refined
        tab.says("Refined, and ready to edit.")
        tab.ready().mouse.click(*tab.at(0.5, LOW[0]))
        tab.press("2")
        tab.says("Moved")


@pytest.mark.skipif(FIREFOX is None, reason="no Firefox on the PATH")
def test_firefox_runs_the_page(server, tmp_path, monkeypatch):
    """The page asks for a tile only when it draws, which is after all its modules have run."""
    answered = set()
    monkeypatch.setattr(routes.Route, "on_finish", lambda route: answered.add((type(route), route.get_status() < 400)))
    (tmp_path / "user.js").write_text("".join(f'user_pref("{k}", {v});\n' for k, v in FIREFOX_OFFLINE.items()))
    command = [FIREFOX, "--headless", "--no-remote", "--profile", tmp_path, server.launch_url()]
    environment = os.environ | {"HOME": str(tmp_path)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as firefox:
        try:
            until(lambda: {(routes.Tile, True), (routes.Mix, True)} <= answered)
        finally:
            firefox.terminate()
    assert all(fine for _, fine in answered)
