"""Blind separation of recorded instruments. Skipped without the recordings."""

import numpy as np
import pytest
import soundfile
from sounds import snr

import cwas


@pytest.mark.parametrize(("method", "floor"), [("coherent", 20), ("similarity", 11)])
@pytest.mark.parametrize(
    "notes",
    [("flute/72", "flute/76_vib"), ("cello/50", "oboe/71"), ("horn/55", "clarinet/64", "trumpet/73")],
    ids="+".join,
)
def test_recorded_notes(shared, notes, method, floor):
    stems = [soundfile.read(shared / f"corpus/notes/{note}.flac", 3 * 44100, fill_value=0)[0] for note in notes]
    stems = [stem / stem.std() / 20 for stem in stems]
    sources = cwas.separate(sum(stems), 44100, method=method).sources
    assert [source.notes[0].midi for source in sources] == [int(note.split("/")[1][:2]) for note in notes]
    assert min(snr(stem, source.audio) for stem, source in zip(stems, sources)) > floor


def test_a_recorded_quartet(shared):
    parts = sorted((shared / "corpus/recordings/bach10/01-AchGottundHerr").glob("part*.flac"), reverse=True)
    stems = [soundfile.read(part, 10 * 44100)[0] for part in parts]
    sources = cwas.separate(sum(stems), 44100).sources
    assert np.mean([snr(stem, source.audio) for stem, source in zip(stems, sources, strict=True)]) > 16.7
