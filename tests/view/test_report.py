"""The report page, opened from disk in a real browser."""

import base64
import io
import json
import shutil
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile
from browsers import Page, only_in_chromium
from commands import cwas_here
from editor_client import until
from sounds import RATE, contour, melody, snr, tone

import cwas
from cwas.core.recording import from_array
from cwas.view import sound_data
from cwas.view.report import write_report

PARTS = [[55, 57, 59, 60, 62, 55, 57, 55], [71, 72, 74, 69, 66, 70, 72, 71]]  # a second each
MARKUP = "</script><!--<img src=x onerror=alert(1)> $data &amp;"
STEMS = "[...document.querySelectorAll('audio[src]')]"
IN_STEP = f"{STEMS}.every((a, _, all) => !a.paused && Math.abs(a.currentTime - all.at(-1).currentTime) < 0.015)"
# Whatever goes to the speakers also goes to `tap`, and each fader that leads there into `faders`.
LISTEN = """(() => {
    const { connect } = AudioNode.prototype;
    window.faders = [];
    AudioNode.prototype.connect = function (target) {
        if (target === this.context.destination) {
            connect.call(this, (window.tap ??= new AnalyserNode(this.context, {fftSize: 32768})));
            faders.push(this);
        }
        return connect.call(this, target);
    };
    window.heard = () => {
        const samples = new Float32Array(32768);
        window.tap?.getFloatTimeDomainData(samples);
        return [...samples];
    };
})()"""


@pytest.fixture(scope="module")
def duet(tmp_path_factory):
    """A report whose file and first part have markup in their names, and whose second part is doubtful."""
    folder = tmp_path_factory.mktemp("report")
    sound, table = folder / "<i>duet & #1%20.wav", folder / "pitches.csv"
    soundfile.write(sound, sum(melody(keys, 1.0) for keys in PARTS) / 2, RATE)
    (times, low), (_, high) = (contour(keys, 1.0) for keys in PARTS)
    np.savetxt(table, np.c_[times, low, high], delimiter=",", header="time,cello,oboe #2", comments="")
    assert cwas_here("separate", sound, "--pitches", table, "--method", "cam", "-o", folder / "out", "--report")[0] == 0
    (result,) = (folder / "out").glob("*/report.html")
    assert "&lt;i&gt;duet &amp; #1%20.wav" in result.read_text("utf-8")
    manifest = result.with_name("separation.json")
    document = json.loads(manifest.read_bytes())
    document["sources"][0].update(name=MARKUP, doubt=None)
    document["sources"][1].update(doubt="all its <harmonics> are shared")
    manifest.write_text(json.dumps(document))
    return write_report(result.parent, MARKUP)


@pytest.fixture
def too_long(monkeypatch):
    """Reports that are written from now on cannot hold their sound, and play the files beside them."""
    monkeypatch.setattr(sound_data, "MOST_SECONDS", 0)


@pytest.fixture
def long_duet(duet, too_long, tmp_path):
    return write_report(shutil.copytree(duet.parent, tmp_path / "long"), "duet")


@pytest.fixture
def visit(browser):
    """Opens a page, and fails the test if it logs an error or asks for anything from the network."""
    with ExitStack() as pages:

        def open_page(path):
            page = Page(browser, path.as_uri())
            pages.callback(page.close, "file:", "data:")
            page.js(LISTEN)
            return page

        yield open_page


def position(page):
    return float(page.each("#seek", "value")[0])


def playhead(page):
    """How far across the mixture's picture it stands."""
    line, picture = (page.box(f".mixture .{name}") for name in ("playhead", "picture"))
    return (line["x"] + 1 - picture["x"]) / picture["width"]


def test_stems_stay_together_to_the_sample_across_pieces_also_if_the_page_is_held_up(visit, tmp_path):
    """The second stem is the first upside down, so together they are silent, and the residual is a pure tone."""
    rate, sound = 8000, 0.5 * tone(57, 13, 8000)
    result = cwas.separate(sound, rate, method="cam", pitches=[contour([57], 13), contour([64], 13)])
    result.sources[0].audio[:], result.sources[1].audio[:] = sound, -sound
    result.residual[:] = 0.1 * np.sin(2 * np.pi * 431 * np.arange(len(sound)) / rate)
    alone = shutil.copy(write_report(result.save(tmp_path / "twins"), "twins"), tmp_path / "alone.html")
    page = visit(alone)
    page.set("#seek", 9)
    page.click("#play")
    until(lambda: position(page) > 9)
    page.js("(() => { for (const end = Date.now() + 1300; Date.now() < end; ); })()")
    heard = np.array(until(lambda: position(page) > 10.3 and page.js("heard()")))
    first, last = np.flatnonzero(heard)[[0, -1]]
    phase = 2 * np.pi * 431 * np.arange(last - first) / rate
    _, (error,), *_ = np.linalg.lstsq(np.c_[np.sin(phase), np.cos(phase)], heard[first:last])
    assert heard[first:last].std() == pytest.approx(0.0707, rel=0.1) and np.sqrt(error / len(phase)) < 0.003


def test_the_playhead_allows_for_the_latency_except_in_firefox_which_can_hang_when_asked(visit, duet, browser):
    page = visit(duet)
    page.js("""(() => {
        window.asked = 0;
        Object.defineProperty(AudioContext.prototype, 'outputLatency', {get: () => (window.asked++, 1)});
        AudioContext.prototype.getOutputTimestamp = () => (window.asked++, {});  // which includes the latency
    })()""")
    page.click("#play")
    until(lambda: position(page) > 0.1)
    asked, behind = page.js("[window.asked, tap.context.currentTime - document.querySelector('#seek').value]")
    assert asked == 0 if browser.name == "firefox" else behind > 1


def test_it_pauses_where_the_playhead_is_stops_at_the_end_and_starts_again(visit, duet):
    page = visit(duet)
    page.click("#play")
    until(lambda: position(page) > 0.2)
    page.click("#play")
    assert playhead(page) == pytest.approx(position(page) / 8, abs=0.005)
    page.wait("!heard().slice(-500).some(Boolean)")
    page.set("#seek", 7.8)
    page.click("#play")
    page.shows("#clock", "0:08.0 / 0:08.0")
    page.shows("#play", "Play")
    page.click("#play")
    until(lambda: 0.1 < position(page) < 7)


def test_solo_mute_and_volume_act_and_space_plays_after_a_click(visit, duet):
    def volumes(*expected):
        if position(page) >= 8:  # a fader moves only while sound passes
            page.press("Space")
        return page.js("faders.map(fader => fader.gain.value)") == pytest.approx(expected, abs=0.01)

    page = visit(duet)
    page.click('[aria-label="Solo oboe #2"]')
    page.press("Space")
    until(lambda: volumes(0, 1, 0))
    for button, expected in [
        ("Solo Residual", (0, 1, 1)),
        ("Mute oboe #2", (0, 0, 1)),
        ("Solo Residual", (0, 0, 0)),
        ("Solo oboe #2", (1, 0, 1)),
    ]:
        page.click(f'[aria-label="{button}"]')
        until(lambda: volumes(*expected))  # noqa: B023
    assert page.texts('[aria-pressed="true"]') == ["Mute"]
    page.set('[aria-label="Volume of Residual"]', 50)
    until(lambda: volumes(1, 0, 0.25))


def test_a_click_on_a_picture_or_a_note_seeks_also_when_zoomed(visit, duet):
    def click_a_quarter_across():
        x, y = page.middle(".mixture .picture")
        page.click((x - page.box(".picture")["width"] / 4, y))

    page = visit(duet)
    click_a_quarter_across()
    assert position(page) == pytest.approx(2, abs=0.02)
    page.click("summary")
    page.click('[aria-label^="Go to D4"]')
    assert page.texts("tbody button") == ["G3", "A3", "B3", "C4", "D4", "G3", "A3", "G3"]
    assert position(page) == pytest.approx(4, abs=0.05)
    page.click("#zoom-in")
    click_a_quarter_across()
    assert position(page) == pytest.approx(3, abs=0.05) and playhead(page) == pytest.approx(0.25, abs=0.005)
    page.click('[aria-label^="Go to G3"]')
    page.press("Space")
    page.shows("#play", "Pause")


@only_in_chromium
def test_the_keyboard_is_enough(visit, long_duet):
    page = visit(long_duet)
    page.press("ArrowRight", "ArrowRight", "ArrowLeft")
    assert position(page) == pytest.approx(0.8, abs=0.01)
    page.press("Space")
    until(lambda: position(page) > 0.9)
    page.press(
        *["Tab"] * 5, "Space", "Tab", "Tab", "End", "ArrowLeft"
    )  # play, position, zoom, file, solo; mute, volume
    assert (page.each("audio", "muted"), page.each("audio", "volume")) == ([False, True, True], [0.99**2, 0, 0])
    assert page.texts("#play") == ["Pause"]


@only_in_chromium
def test_names_stay_text_doubts_show_and_a_phone_is_wide_enough(visit, duet):
    page = visit(duet)
    page.resize(320, 640)
    page.click("summary")
    assert page.texts("h1") == [MARKUP] and page.texts("h2") == ["Mixture", MARKUP, "oboe #2", "Residual"]
    assert page.texts(".doubt") == ["Doubtful: all its <harmonics> are shared"]
    assert page.each("img", "naturalWidth > 0") == [True] * 4
    assert page.js("document.documentElement.scrollWidth") <= 320


@only_in_chromium
def test_each_note_is_outlined_where_its_picture_is_darkest(visit, duet):
    offsets = visit(duet).js("""[...document.querySelectorAll('.note')].map(note => {
        const image = note.closest('.picture').querySelector('img'), rows = image.naturalHeight;
        const frame = image.getBoundingClientRect(), box = note.getBoundingClientRect();
        const column = (box.x + box.width / 2 - frame.x) / frame.width * image.naturalWidth;
        const canvas = new OffscreenCanvas(1, rows).getContext('2d');
        canvas.drawImage(image, -Math.round(column), 0);
        const green = canvas.getImageData(0, 0, 1, rows).data.filter((_, n) => n % 4 == 1);
        return frame.y + green.lastIndexOf(Math.min(...green)) / rows * frame.height - (box.y + box.height / 2);
    })""")
    assert offsets == pytest.approx([0] * 16, abs=2.5)


def test_without_sources_or_any_sound_it_plays(visit, tmp_path):
    page = visit(write_report(cwas.separate(np.zeros(RATE), RATE).save(tmp_path / "silence"), "silence"))
    page.shows("header", "No pitched notes found")
    page.click("#play")
    until(lambda: position(page) > 0.1)


def test_the_copies_leave_out_silence_and_take_any_rate_level_and_channels():
    rate = 96_000
    sound = np.zeros((23 * rate, 3), np.float32)
    sound[round(12.5 * rate) :][:rate] = 30 * np.sin(2 * np.pi * 440 * np.arange(rate) / rate)[:, None]
    (piece,) = sound_data.pieces(from_array(sound, rate))
    copy, own = soundfile.read(io.BytesIO(base64.b64decode(piece["mp3"])))
    assert (piece["start"], piece["end"], own) == (12, 14, sound_data.page_rate(rate))
    assert snr(sound[12 * rate : 14 * rate : 2, 0], piece["gain"] * copy[round(piece["lead"] * own) :][: 2 * own]) > 25


@only_in_chromium  # others do not tell an element's time to within 15 ms
def test_files_play_together_and_a_stray_one_is_brought_back(visit, long_duet):
    page = visit(long_duet)
    page.click("#play")
    page.wait(f"{STEMS}[0].currentTime > 0.4 && {IN_STEP}")
    for lag in (0.05, -1.0):
        page.js(f"{STEMS}[0].currentTime -= {lag}")
        page.wait(f"!{STEMS}[0].seeking && {IN_STEP}")
    page.click("#play")
    assert page.each("audio", "paused") == [True] * 3


@only_in_chromium
def test_of_many_files_only_those_near_the_playhead_are_open_and_a_failed_jump_holds_up_no_other(
    visit, too_long, tmp_path
):
    keys = range(60, 76)
    pitches = [contour([None] * n + [key], 1.0) for n, key in enumerate(keys)]
    result = cwas.separate(melody(keys, 1.0, 8000), 8000, method="cam", pitches=pitches)
    page = visit(write_report(result.save(tmp_path / "scale", format="flac"), "scale"))
    page.set("#seek", 9.7)
    before = set(page.each("audio[src]", "src"))
    # The stem whose note begins at 13 s joins at 10 s. As Chromium does with some files, its first jumps fail.
    page.js("""(() => {
        const audio = document.querySelectorAll('audio')[13];
        audio.addEventListener('seeking', () => audio.currentTime < 10.4 && audio.dispatchEvent(new Event('error')));
    })()""")
    page.click("#play")
    page.wait("""(all => all[16].currentTime > 10.4 && Math.abs(all[13].currentTime - all[16].currentTime) < 0.015)(
        document.querySelectorAll('audio'))""")
    after = set(page.each("audio[src]", "src"))
    assert len(page.each("audio", "id")) == 17 and len(before) <= 9 >= len(after) and after - before and before - after


@only_in_chromium
@pytest.mark.parametrize(("format", "rate", "time"), [("flac", 22050, "0.7"), ("mp3", 44100, "0.799")])
def test_a_jump_into_the_last_frames_of_a_compressed_file_plays_to_the_end(
    visit, too_long, tmp_path, format, rate, time
):
    """Play is pressed at the worst moment: the browser has given up on the jump, and the player does not know yet."""
    sound = melody([57], 0.8, rate) + melody([64], 0.8, rate)
    result = cwas.separate(np.c_[sound, sound], rate, method="cam", pitches=[contour([57], 0.8), contour([64], 0.8)])
    page = visit(write_report(result.save(tmp_path / "short", format=format), "short"))
    page.wait(f"{STEMS}.every(audio => audio.readyState == 4 && !audio.seeking)")
    page.click("h1")  # after which a script may play
    page.js(f"""(() => {{
        const press = event => {{
            if (window.pressed || event.target !== {STEMS}.at(-1) || !event.target.currentTime) return;
            window.pressed = true;
            document.querySelector('#play').click();
        }};
        for (const name of ['error', 'seeked']) document.addEventListener(name, press, {{capture: true}});
    }})()""")
    page.set("#seek", time)
    page.wait("window.pressed && document.querySelector('#play').textContent == 'Play'")
    assert page.texts("#clock") == ["0:00.8 / 0:00.8"]
    assert page.each("audio", "error") == [None] * 3 and not page.texts("#problem")


def test_a_missing_file_is_named_and_the_others_play(visit, long_duet):
    long_duet.with_name("01_cello.wav").unlink()
    page = visit(long_duet)
    page.shows("#problem", "Cannot play 01_cello.wav")
    page.click("#play")
    page.wait(f"{STEMS}[1].currentTime > 0.1")
