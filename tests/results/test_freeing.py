"""A dropped result is freed at once: nothing that cwas makes waits for the cycle collector."""

import gc
import weakref

import numpy as np
import pytest
import soundfile
from sounds import RATE, contour, tone

import cwas
from cwas import methods

STEREO = np.outer(tone(57, 0.6), [1, 0.4]) + np.outer(tone(64, 0.6), [0.3, 1])


def used(result):
    """The result's objects, with all that they compute on first use."""
    notes = [note for source in result.sources for note in source.notes]
    partials = [partial for note in notes for partial in note.partials if partial.hz]
    return [result, result.mix(), *result.sources, *(source.audio for source in result.sources), *notes, *partials]


def analysed(folder):
    analysis = cwas.analyze(STEREO, RATE, divisions=12)
    return [analysis, *analysis.select(within_db=30), analysis.magnitudes(), analysis.synthesize()]


def from_file(folder):
    soundfile.write(folder / "in.wav", STEREO, RATE)
    return used(cwas.separate(folder / "in.wav", start=0.1, pitches=[contour([57]), contour([64])]))


MAKERS = {
    **{name: lambda _, name=name: used(cwas.separate(STEREO, RATE, method=name)) for name in methods.available()},
    "by note": lambda _: used(cwas.separate(STEREO, RATE, by="note", finder="klapuri")),
    "file": from_file,
    "loaded": lambda folder: used(cwas.load(cwas.separate(STEREO, RATE).save(folder / "out", force=True))),
    "notes": lambda _: cwas.find_notes(STEREO, RATE),
    "analysis": analysed,
}


@pytest.mark.parametrize("kind", MAKERS)
def test_nothing_is_left_for_the_collector(kind, tmp_path):
    MAKERS[kind](tmp_path)  # importing and compiling leave cycles of their own
    gc.collect()
    gc.disable()
    try:
        references = list(map(weakref.ref, MAKERS[kind](tmp_path)))
        alive = [type(found) for reference in references if (found := reference()) is not None]
        gc.set_debug(gc.DEBUG_SAVEALL)
        gc.collect()
        held = [item for item in gc.get_referents(*gc.garbage) if isinstance(item, np.ndarray)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
        gc.enable()
    assert len(references) > 1 and not alive
    assert sum(array.nbytes for array in held) < STEREO.nbytes / 10


def test_a_note_outlives_its_result():
    result = cwas.separate(STEREO, RATE)
    note, stem = result.sources[0].notes[0], result.sources[0].audio.copy()
    del result
    np.testing.assert_allclose(cwas.synthesize(note.partials, RATE, len(stem)), stem, atol=1e-5)
