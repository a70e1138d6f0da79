"""The best effort."""

import numpy as np
import pytest
from sounds import RATE, contour, melody, snr

import cwas
from cwas.core.note_event import Clip
from cwas.pipeline.blocks import Block
from cwas.pipeline.speeds import averaged

KEYS = [48, 50, 52, 53, 55, 57, 55, 48], [60, 69, 64, 65, 67, 64, 67, 72]  # many octaves and twelfths
PARTS = [melody(keys, vibrato=10 * n) for n, keys in enumerate(KEYS)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"pitches": [contour(keys) for keys in KEYS]}, {"marks": [(1.75, 349.2, 0)], "start": 0.5, "n_sources": 2}],
)
def test_it_gives_the_same_notes_and_stems_that_differ_but_are_no_worse(options):
    normal, best = (cwas.separate(sum(PARTS), RATE, effort=effort, **options) for effort in ("normal", "best"))
    true = [part[round(options.get("start", 0) * RATE) :] for part in PARTS][:: -1 if "marks" in options else 1]
    for part, one, other in zip(true, normal.sources, best.sources, strict=True):
        assert [note.midi for note in one.notes] == [note.midi for note in other.notes]
        assert snr(one.audio, other.audio) < 60 and snr(part, other.audio) > snr(part, one.audio) - 0.5
    assert snr(sum(true), sum(source.audio for source in best.sources) + best.residual) > 100


def test_separations_whose_blocks_end_elsewhere_are_averaged_sample_by_sample():
    def blocks(sound, edges):
        return iter([Block(a, sound[:, a:b], {0: Clip(a, sound[:, a:b])}, {}) for a, b in zip(edges, edges[1:])])

    sounds = np.random.default_rng(0).standard_normal((3, 2, 100)).astype(np.float32)
    others = [blocks(sounds[1], [0, 100]), blocks(sounds[2], [0, 10, 40, 41, 90, 100])]
    found = np.hstack([block.stem(0) for block in averaged(blocks(sounds[0], [0, 40, 70, 100]), others)])
    np.testing.assert_allclose(found, sounds.mean(0), atol=1e-6)
