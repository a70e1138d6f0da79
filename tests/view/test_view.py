import base64
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import soundfile
from matplotlib import pyplot
from matplotlib.figure import Figure
from sounds import RATE, contour, snr, tone

import cwas
from cwas import view
from cwas.core.recording import from_array
from cwas.view import notebook, picture_data, spectrogram, style
from cwas.wavelet.filterbank import design

STEMS = [tone(57, 2), tone(64, 2)]  # A3 and E4: every third harmonic of one meets every second of the other
AWKWARD = "_$\\frac{$ <b>&\x07\udc80"


@pytest.fixture(scope="module")
def result():
    return cwas.separate(sum(STEMS), RATE, method="cam", pitches=[contour([57], 2), contour([64], 2)])


@pytest.fixture(scope="module")
def analysis():
    return cwas.analyze(sum(STEMS), RATE)


@pytest.fixture
def ax():
    return Figure(figsize=(9, 6), layout="constrained").add_subplot()


def heights(ax):
    """The frequencies that each labelled line holds for a good while, to the nearest 110 Hz."""
    found = {}
    for line in ax.lines:
        hz = line.get_ydata()
        steps, counts = np.unique(np.round(hz[hz < 1500] / 110).astype(int), return_counts=True)
        found[line.get_label()] = set(110 * steps[counts > 300])
    return found


def darkest(ax, seconds):
    """The frequency at which the drawn picture is darkest at a time."""
    figure = ax.figure
    for line in ax.lines:
        line.set_visible(False)
    content = io.BytesIO()
    figure.savefig(content, format="rgba")
    pixels = np.frombuffer(content.getvalue(), np.uint8).reshape(round(figure.bbox.height), -1, 4)[::-1]
    x = round(ax.transData.transform((seconds, 1))[0])
    rows = np.arange(round(ax.bbox.y0) + 3, round(ax.bbox.y1) - 3)
    return ax.transData.inverted().transform((x, rows[pixels[rows, x, :3].sum(1).argmin()] + 0.5))[1]


def test_partials_are_coloured_by_source_and_shared_ones_marked(analysis, result, ax):
    assert analysis.plot(ax=ax, sources=result) is ax
    low, high = (source.name for source in result.sources)
    found = heights(ax)
    assert (found[low], found[high], found["shared"]) == ({220, 440, 880, 1100}, {330, 990}, {660, 1320})
    assert "edge-affected" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_lines_are_the_tracks_or_the_partials_given(ax):
    t = np.arange(RATE) / RATE
    analysis = cwas.analyze(np.sin(2 * np.pi * (400 * t + 200 * t**2)), RATE)
    times, hz = analysis.plot(ax=ax, sources=False, start=0.1, duration=0.8).lines[0].get_data()
    assert hz[:-1] == pytest.approx(400 + 400 * times[:-1], abs=2) and np.nanmax(times) == pytest.approx(0.9)
    made = cwas.Partial.from_arrays([0.2, 0.4], 1, 500)
    sharp = analysis.plot(ax=Figure().add_subplot(), sources=False, partials=[made], synchrosqueezed=True)
    assert np.nanmax(sharp.lines[0].get_data(), axis=1) == pytest.approx([0.4, 500])
    assert darkest(sharp, 0.75) == pytest.approx(700, rel=0.01)
    swell = view.plot_envelopes([cwas.Partial.from_arrays([0, 1], [0, 1], 500)], Figure().add_subplot())
    assert np.interp(0.5, *swell.lines[0].get_data()) == pytest.approx(-6, abs=0.1)


def test_by_default_the_notes_are_found_and_pyplot_gets_the_figure(analysis):
    ax = analysis.plot()
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)
    assert 220 in heights(ax)["A3"] and 330 in heights(ax)["E4"]


def test_sound_is_drawn_at_its_time_and_frequency(ax):
    t = np.arange(2 * RATE) / RATE
    steps = 0.1 * np.sin(2 * np.pi * np.where(t < 1, 500, 2000) * t)
    cwas.analyze(steps, RATE).plot(ax=ax, sources=False, start=0.4, duration=1.2, fmin=300, fmax=3000)
    assert ax.get_xlim() == pytest.approx((0.4, 1.6)) and ax.get_yscale() == "log"
    assert [darkest(ax, 0.8), darkest(ax, 1.2)] == pytest.approx([500, 2000], rel=0.01)
    assert ax.images[0].get_clim() == pytest.approx((-80, -20), abs=1)
    assert "1047 Hz  C6" in [label.get_text() for label in ax.get_yticklabels()]


def test_the_scalogram_marks_each_peak_inside_its_region(analysis, ax):
    analysis.plot(ax=ax, sources=False, fmin=200, fmax=500)
    side = ax.figure.axes[1]
    peaks = side.lines[1].get_ydata()
    assert peaks == pytest.approx([220, 330, 440], rel=0.01)
    regions = [side.transData.inverted().transform(patch.get_window_extent())[:, 1] for patch in side.patches]
    assert [low < hz < high for hz, (low, high) in zip(peaks, regions)] == [True] * 3


@pytest.mark.parametrize(
    "options",
    [{"start": 5}, {"duration": 0}, {"fmin": 900, "fmax": 300}, {"fmin": 2e4}, {"within_db": None}, {"sources": "A3"}],
)
def test_wrong_ranges_are_refused(analysis, ax, options):
    with pytest.raises(cwas.CwasError):
        analysis.plot(ax=ax, **options)


def test_the_wrong_kind_of_thing_is_refused(analysis, result):
    for draw, *wrong in [
        (view.plot_analysis, result),
        (view.plot_separation, analysis),
        (view.plot_split, analysis, 1),
    ]:
        with pytest.raises(cwas.CwasError, match="expected one (Analysis|Separation)"):
            draw(*wrong)


def test_stretches_join_without_a_seam(monkeypatch):
    monkeypatch.setattr(picture_data, "STRETCH_SECONDS", 1.0)
    sound, bank, fetched = tone(57, 4), design(RATE, fmin=200, fmax=1000), []
    recording = from_array(sound, RATE)
    fetch = recording.fetch
    object.__setattr__(recording, "fetch", lambda start, stop: fetched.append(stop - start) or fetch(start, stop))
    pieces = picture_data.from_recording(recording, range(len(sound)), bank, [], 60, lambda *_: None, lambda _: None)
    whole = cwas.analyze(sound, RATE, fmin=200, fmax=1000).magnitudes(picture_data.COLUMNS)
    assert np.abs(pieces.magnitudes - whole).max() < 0.02 * whole.max()
    assert max(fetched) < 2 * RATE


def test_envelopes_and_frequencies_show_the_partials(ax):
    t = np.arange(2 * RATE) / RATE
    glide = 0.1 * np.sin(2 * np.pi * (1000 * t + t * t))
    partials = cwas.analyze(glide, RATE).select(strongest=1)
    view.plot_envelopes(partials, ax)
    view.plot_frequencies(partials, ax)
    assert view.plot_frequencies(partials, ax, cents=True) is ax
    level, hz, cents = (np.interp([0.5, 1.5], *line.get_data()) for line in ax.lines)
    assert level == pytest.approx([-20, -20], abs=0.2)
    assert hz == pytest.approx([1001, 1003], abs=0.2)
    assert cents == pytest.approx([-1.73, 1.73], abs=0.3)


def test_a_split_shows_the_mixture_and_only_the_sources_in_it(result, ax):
    partials = result.sources[0].notes[0].partials
    assert view.plot_split(result, partials[2], ax) is ax
    truths = [cwas.analyze(stem, RATE).select(fmin=640, fmax=680, strongest=1)[0] for stem in STEMS]
    before, *after = (np.median(line.get_ydata()) for line in ax.lines)
    assert after == pytest.approx([np.median(truth.amplitude) for truth in truths], rel=0.3)
    assert abs(after[0] - after[1]) < before < sum(after) * 1.1
    ax.clear()
    assert len(view.plot_split(result, partials[0], ax).lines) == 2


def test_a_separation_shows_each_source_in_its_own_panel(result, ax):
    mixture, low, high, residual = view.plot_separation(result, ax)
    assert mixture is ax and residual.get_title("left") == "Residual"
    assert [text.get_text() for panel in (low, high) for text in panel.texts] == ["A3", "E4"]
    for text in (*low.texts, *high.texts):
        text.set_visible(False)
    assert [darkest(low, 1), darkest(high, 1)] == pytest.approx([220, 330], rel=0.04)


def test_many_sources_share_the_last_panel(result, ax):
    many = cwas.Separation(result.sources * 6, result.residual, RATE, {}, _layout=result._layout)
    panels = view.plot_separation(many, ax, residual=False)
    assert len(panels) == 9 and panels[-1].get_title("left") == "5 more sources"


def test_a_short_sound_in_a_long_picture_keeps_its_level():
    sound = np.zeros(60 * RATE)
    sound[40 * RATE :][: RATE // 4] = 0.1 * np.sin(2 * np.pi * 3000 * np.arange(RATE // 4) / RATE)
    level = spectrogram.spectrogram(from_array(np.c_[sound, -sound], RATE), 100, 8000, 20)
    assert level.max() == pytest.approx(-20, abs=0.5) and level.max(0).argmax() == 13


def test_names_stay_text_in_every_picture(analysis, result, monkeypatch):
    source = result.sources[0]
    monkeypatch.setattr(source, "name", AWKWARD)
    for draw in (
        lambda ax: analysis.plot(ax=ax, sources=result, fmax=400),
        lambda ax: analysis.plot(ax=ax, sources=False, fmax=400, title=AWKWARD),
        lambda ax: view.plot_separation(result, ax),
        lambda ax: view.plot_split(result, source.notes[0].partials[2], ax),
    ):
        ax, content = style.offscreen((9, 6)), io.BytesIO()
        draw(ax)
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            style.save(ax, content, "svg", 30)
        assert "_$\\frac{$ <b>&" in "".join(ElementTree.fromstring(content.getvalue()).itertext())


def tags(page):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append(tag)
    parser.feed(page)
    return found


def players(page):
    return [soundfile.read(io.BytesIO(base64.b64decode(data)))[0] for data in re.findall(r'flac;base64,([^"]+)', page)]


def test_notebooks_get_a_picture_and_players(analysis, result, monkeypatch):
    monkeypatch.setattr(result.sources[0], "name", AWKWARD)
    page = result._repr_html_()
    assert tags(page).count("img") == 1 and "b" not in tags(page)
    mixture, low, _, _ = players(page)
    assert snr(sum(STEMS), mixture) > 60 and snr(result.sources[0].audio, low) > 60
    assert snr(result.sources[1].audio, *players(result.sources[1]._repr_html_())) > 60
    assert tags(analysis._repr_html_()) == ["img"]


def test_a_long_result_is_cut_short_in_a_notebook_and_says_so(result, monkeypatch):
    monkeypatch.setattr(notebook, "MAX_SAMPLES", 2 * RATE)
    page = result._repr_html_()
    assert {len(sound) for sound in players(page)} == {RATE // 2}
    assert "0.0 to 0.5 s of 2.0 s" in page
