"""The editor's page in real browsers, worked by mouse and keys."""

import io
from contextlib import closing

import numpy as np
import pytest
import soundfile
from browsers import only_in_chromium, skip_in_webkit
from duets import BEAT, HIGH, LOW, RATE, SWAP, keys, players, swapped, with_drums
from editor_client import ask, edit, until
from editor_tab import present
from long_pieces import repeated
from PIL import Image
from sounds import snr

import cwas
from cwas.editor.history import History
from cwas.editor.server import Server
from cwas.editor.session import PREVIEW, Session, open_session
from cwas.view.style import COLOURS

MARKUP = "</b><img src=x onerror=alert(1)> &amp;"
TRUTH = players()


def test_a_planted_swap_is_fixed_by_mouse_and_by_keys_and_exported(visit, server, result):
    tab = visit(server).ready()
    tab.drag(tab.at(SWAP + 0.3, 75.5), tab.at(7.7, 64))
    tab.click('[aria-label="Move to oboe"]')
    tab.says("Moved 4 notes to oboe")
    tab.click(tab.at(SWAP + 0.5, LOW[SWAP]))
    for beat in range(SWAP + 1, 8):
        tab.click(tab.at(beat + 0.5, LOW[beat]), holding=["Shift"])
    tab.press("1")
    tab.says("Moved 4 notes to cello")
    assert present(server) == [LOW, HIGH] and tab.each("#doubts", "disabled") == [True]

    tab.press("Control+z", "Control+z")
    until(lambda: server.session.revision == 4)
    tab.reload()
    tab.ready().press("n")
    tab.says("cello and oboe may be swapped")
    tab.press("x")
    tab.says("Swapped cello and oboe from 0:02.00 on")
    tab.press("e", "Enter")
    tab.click("#download")
    (link,) = tab.each('[download="02_oboe.wav"]', "href")
    assert snr(TRUTH[1], soundfile.read(io.BytesIO(ask(link).body))[0]) > 25
    stems = cwas.load(result / "edited" / "stems")
    assert keys(stems) == [LOW, HIGH] and not stems.swaps
    for truth, fixed, planted in zip(TRUTH, stems.sources, cwas.load(result).sources):
        assert snr(truth, fixed.audio) > 25 and snr(truth, planted.audio) < 3


def test_one_move_is_applied_to_the_rest(visit, serve, tmp_path):
    server = serve(swapped(HIGH, LOW).save(tmp_path / "duet"))  # only marks put the higher player first
    tab = visit(server).ready()
    tab.press("r")
    tab.complains("No note has been moved")
    tab.click(tab.at(SWAP + 0.5, LOW[SWAP]))
    tab.press("2", "r")  # without waiting for the move
    until(lambda: server.session.revision == 2)
    tab.says("Moved 7 more notes")
    assert present(server) == [HIGH, LOW] and tab.texts("#selection")[0].startswith("7 notes")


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
    changed = [(n.event.midi, n.gain, n.shape.cents) for n in server.session.present.notes.values() if n.gain]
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
    tab.shows("#dialog", "Swap two parts from here on")


def test_notes_are_dragged_drawn_and_retuned_by_mouse(visit, server):
    tab = visit(server).ready()
    tab.drag(tab.at(0.5, LOW[0]), tab.at(0.5, LOW[0] + 12))
    tab.says("D3 is now taken as D4")
    tab.drag(tab.at(0.05, LOW[0]), tab.at(1, LOW[0]), holding=["Alt"])
    tab.says("Added D3 to cello")
    tab.type("#cents", "50")
    tab.click(tab.at(2.5, HIGH[2]))  # the value belongs to the note that was selected while it was typed
    tab.says(": +50 cents")
    (note,) = [note for note in server.session.present.notes.values() if note.shape.cents]
    assert (note.event.midi, note.event.end) == (LOW[0], pytest.approx(BEAT, abs=0.01))
    assert tab.texts("#selection")[0].startswith("B4")
    tab.drag(tab.at(2.5, HIGH[2]), tab.at(3.1, HIGH[2]))
    tab.says("Set the delay of B4")
    tab.drag(tab.at(3.56, HIGH[2]), tab.at(4.06, HIGH[2]))
    tab.says("Set the length of B4")
    tab.drag(tab.at(3, HIGH[2]), tab.at(3, HIGH[2] - 7), holding=["Shift"])
    tab.type("#vibrato", "50")
    tab.press("Enter", "Shift+F")
    tab.says("Set the drift of E4: 75%")
    expected = {"cents": -700, "delay": 0.3, "stretch": 1.5, "vibrato": 0.5, "drift": 0.75}
    assert vars(server.session.present.notes[10].shape) == pytest.approx(expected, abs=0.03)


@only_in_chromium
def test_drums_are_shown_and_renamed_and_never_offered_for_notes(visit, serve, tmp_path):
    server = serve(with_drums().save(tmp_path / "trio"))
    tab = visit(server).ready()
    box, colour = tab.box("#roll"), tuple(bytes.fromhex(COLOURS[0][1:]))
    stroke = round(tab.at(2.04)[0]), round(box["bottom"] - 5)
    until(lambda: Image.open(io.BytesIO(tab.driver.get_screenshot_as_png())).getpixel(stroke)[:3] == colour)
    assert tab.texts("#parts small")[0] == "unpitched" and len(tab.texts("#destinations button")) == 2
    tab.press("F2")
    tab.answer(Name="kit")
    tab.says("Part 1 is now kit")
    tab.press("x")
    tab.says("Swapped cello and oboe")
    tab.press("ArrowRight", "1")
    tab.complains("takes none")


@only_in_chromium
def test_bars_are_corrected_and_looped_and_the_export_offers_the_loop_and_the_speed(visit, server):
    tab = visit(server).ready()
    until(lambda: tab.inside("model.bars"))
    (start, y), (end, _) = tab.at(5), tab.at(6)
    tab.drag((start, y + 22), (end, y + 22))
    tab.press("[", "[", "e")
    assert [label[:5] for label in tab.texts("#fields label")] == ["Expor", "Sound", "Passa", "Speed"]
    tab.answer(Export="mix")
    tab.shows("#exported", "mix_2.0-4.0s_75pct.wav")
    tab.press("e")
    tab.answer(Export="musicxml")
    tab.shows("#exported", "notes.musicxml")
    tab.press("b")
    tab.answer(Metre="three")
    tab.shows("#mistake", "such as 3/4")
    tab.answer(Metre="3/4", Tempo="120")
    tab.says("Bars: 3/4")


def test_it_plays_loops_solos_and_slows_down(visit, server):
    tab = visit(server).ready()
    tab.click(tab.at(2.5, HIGH[2]))
    until(lambda: tab.audio("single", "currentTime") > 0.1)
    assert "note/10.wav" in tab.audio("single", "src") and tab.audio("mix", "paused")
    tab.audio("mix", "addEventListener('seeking', () => (each.jumps ??= []).push(each.currentTime))")
    tab.press("l", "[", "[", "Space")
    until(lambda: sum(abs(time - 0.9) < 0.05 for time in tab.audio("mix", "jumps ?? []")) >= 3)
    tab.click('[aria-label="Solo oboe"]')
    tab.press("1")
    tab.says("Moved B4 to cello")
    until(lambda: not tab.audio("mix", "paused") and tab.audio("mix", "currentTime") > 1)
    assert (tab.audio("mix", "playbackRate"), tab.audio("mix", "preservesPitch")) == (0.75, True)
    playing = soundfile.read(io.BytesIO(ask(server.url, tab.audio("mix", "src").removeprefix(server.url)).body))[0]
    assert snr(TRUTH[1, : RATE // 2], playing[: RATE // 2]) > 20
    assert np.abs(playing[round(1.1 * RATE) : round(1.4 * RATE)]).max() < 0.02  # the note has left the soloed part
    tab.press("l", "]", "]")
    tab.click(tab.at(7))
    tab.shows("#clock", "0:04.0 / 0:04.0")
    tab.shows("#play", "Play")


def test_space_plays_after_the_speed_menu_and_a_reload_forgets_nothing(visit, server):
    tab = visit(server).ready()
    tab.click('[aria-label="Mute oboe"]')
    tab.drag(tab.at(2), tab.at(6))
    tab.js("document.querySelector('#speed').focus()")
    tab.press("[", "Space")
    tab.shows("#play", "Pause")
    tab.press("Space")
    tab.click(tab.at(3))
    tab.reload()
    tab.ready().shows("#clock", "0:01.5 /")
    assert tab.each('[aria-pressed="true"]', "ariaLabel ?? each.id") == ["loop", "Mute oboe"]
    assert tab.audio("mix", "src").endswith("mute=1") and tab.inside("player.speed") == 0.85


def test_the_keys_of_a_mac_and_of_other_keyboards(visit, server):
    def send(key, code, **held):
        """What WebDriver cannot type, since it knows one keyboard."""
        event = {"key": key, "code": code, "bubbles": True, **held}
        tab.js("document.activeElement.dispatchEvent(new KeyboardEvent('keydown', arguments[0]))", event)

    tab = visit(server).ready()
    tab.press("ArrowRight")
    send("2", "Digit2", altKey=True)
    send("п", "KeyG")
    tab.says("D3: +1 dB")
    send("я", "KeyZ", ctrlKey=True)
    tab.says("Undid setting a gain")
    send("х", "BracketLeft")
    send("[", "Digit8", ctrlKey=True, altKey=True)  # AltGr on Windows
    tab.js("void Object.defineProperty(navigator, 'platform', {value: 'MacIntel'})")
    send("[", "Digit5", altKey=True)
    send("™", "Digit2", altKey=True)
    assert tab.inside("player.speed") == 0.65 and server.session.revision == 2
    tab.click(tab.at(1.5, LOW[1]), holding=["Meta"])
    for pressed, message in [("Backspace", "Deleted 2 notes"), ("Meta+z", "Undid"), ("Meta+Shift+z", "Redid")]:
        tab.press(pressed)
        tab.says(message)
    tab.press("Meta+a", "?")
    assert {"⌘+Z", "⌥+↑"} < set(tab.texts("kbd")) and tab.texts("#selection")[0].startswith("14 notes")


def test_a_tab_that_is_behind_is_told_and_catches_up(visit, server):
    tab = visit(server).ready()
    edit(server.url, "rename_part", part=0, name="viola")
    tab.says("changed in another tab")
    server.status = server.status().copy  # from now on it cannot learn of a change by itself
    edit(server.url, "rename_part", part=1, name="flute")
    tab.press("ArrowRight", "2")
    tab.complains("this edit was not made")
    assert tab.texts("#parts b")[:2] == ["viola", "flute"] and server.session.revision == 2
    server.close()
    tab.complains("Your edits until now are saved")


@only_in_chromium
def test_names_stay_text_and_a_small_window_shows_everything(visit, serve, result):
    server = serve(result, MARKUP)
    edit(server.url, "rename_part", part=0, name=MARKUP)
    tab = visit(server).ready()
    tab.resize(640, 560)
    tab.press("ArrowRight", "c")
    tab.says("Confirmed")
    assert tab.js("document.title") == f"{MARKUP} · cwas" and tab.texts("#parts b")[0] == MARKUP
    assert MARKUP in tab.texts("#selection")[0] and not tab.each("img", "src")
    assert tab.js("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]") == [640, 560]
    edit(server.url, "rename_part", part=0, name="second violoncello")
    tab.says("changed in another tab")
    tab.press("n")
    tab.says("C confirms them")
    assert tab.each("#message", "scrollWidth <= each.clientWidth && each.scrollHeight <= each.clientHeight + 1")[0]
    for size in [(800, 450), (360, 640), (640, 360)]:
        tab.resize(*size)
        assert tab.box("#parts")["height"] >= tab.box("#parts li")["height"] > 20 and tab.box("#roll")["height"] > 150
        assert tab.js("document.documentElement.scrollWidth") <= size[0]


def test_a_short_note_shows_its_parts_colour_while_it_is_selected(visit, server):
    edit(server.url, "split_note", note=0, time=0.48)
    tab = visit(server).ready()
    tab.inside("view.show(0, view.span = 4) ?? Object.assign(view, {width: 400}).width")  # 2 pixels for the note
    tab.press("Control+a")
    x, y = map(round, tab.at(0.98, LOW[0]))
    colour = tuple(bytes.fromhex(COLOURS[0][1:]))
    until(lambda: Image.open(io.BytesIO(tab.driver.get_screenshot_as_png())).getpixel((x, y))[:3] == colour)


def test_the_view_zooms_about_the_pointer_and_scrolls(visit, server, browser):
    skip_in_webkit(browser, "its driver turns the wheel without the keys that are held")
    tab = visit(server).ready()
    place = tab.at(6, 60)
    tab.scroll(place, -300, holding=["Control"])
    until(lambda: tab.inside("view.span") < 2)
    assert tab.at(6, 60) == pytest.approx(place, abs=2)
    tab.press(*["PageUp"] * 4)
    until(lambda: tab.inside("view.start") == 0)
    tab.press("0")
    until(lambda: tab.inside("view.span") == 4)


def test_the_end_of_twenty_minutes_is_shown_and_played_without_analysing_the_rest(visit, server, browser, tmp_path):
    skip_in_webkit(browser, "GStreamer stalls if a file that has just been opened is played from its last second")
    piece, tiles = repeated(server.session.present.original, 300).unedited(), set()
    with closing(History(tmp_path / "long.sqlite", piece)) as history, Server() as long:
        long.session = Session(history, tmp_path, "long.wav", trimmed=False)
        draw = long.session.tiles.png
        long.session.tiles.png = lambda *tile: tiles.add(tile) or draw(*tile)
        tab = visit(long).ready()
        tab.press("End", "ArrowLeft", "2")
        tab.says("Moved A#4 to oboe")
        tab.press("Space")
        tab.shows("#clock", "20:00.0 / 20:00.0")
        until(lambda: (0, 149) in tiles)
        assert len(tiles) < 8 and not any(level for level, _ in tiles)
        assert [note.event.start for note in history.present.notes.values() if note.marked] == [
            pytest.approx(1199.5, abs=0.02)
        ]


def test_progress_shows_until_the_result_is_there_and_a_failure_is_named(visit, result):
    with open_session(result, result / "edited", "duet") as session, Server() as server, Server() as failing:
        server.activity = "Separating duet.wav"
        server.progress(0.4)
        tab = visit(server)
        tab.shows("#activity", "Separating duet.wav: 40%")
        server.session = session
        tab.ready()
        other = visit(failing)
        failing.fail("duet.wav: it has no samples")
        other.shows("#activity", "duet.wav: it has no samples")


def test_a_preview_refuses_edits_and_is_replaced_in_the_open_page(visit, result, tmp_path):
    with (
        open_session(result, tmp_path / "preview", "duet") as preview,
        open_session(result, result / "edited", "duet") as refined,
        Server() as server,
    ):
        preview.revision, server.session = PREVIEW, preview
        server.progress(0.4)
        tab = visit(server)
        tab.shows("#saved", "Preview, refining: 40%")
        tab.click(tab.at(0.5, LOW[0]))
        tab.press("e", "F2", "2")
        tab.complains("This is a preview;")
        assert not tab.texts("#dialog") and tab.each("[data-command=export]", "disabled") == [True]
        server.session = refined
        tab.says("Refined, and ready to edit.")
        tab.ready().click(tab.at(1.5, LOW[1]))
        tab.press("2")
        tab.says("Moved")
