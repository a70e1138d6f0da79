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


def test_two_separations_that_agree_outweigh_the_third_wherever_their_blocks_end():
    def blocks(sound, edges):
        return iter([Block(a, sound[:, a:b], {0: Clip(a, sound[:, a:b])}, {}) for a, b in zip(edges, edges[1:])])

    true, *errors = np.random.default_rng(0).standard_normal((4, 2, 300_000)).astype(np.float32)
    sounds = true + np.array(errors) / 30
    sounds[0, :, 50_000:100_000] = 0
    others = [blocks(sounds[1], [0, 300_000]), blocks(sounds[2], [0, 10, 120_000, 120_001, 290_000, 300_000])]
    found = np.hstack([block.stem(0) for block in averaged(blocks(sounds[0], [0, 120_000, 300_000]), others)])
    assert snr(true, found) > snr(true, sounds[1]) + 3
