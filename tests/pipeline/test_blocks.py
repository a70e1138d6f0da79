import numpy as np
import pytest
from sounds import RATE, tone

from cwas.core import compute
from cwas.core.line import Line
from cwas.core.note_event import Clip, NoteEvent
from cwas.core.recording import from_array
from cwas.pipeline.blocks import render


def test_silence_around_one_block_leaves_every_core_to_the_method(monkeypatch):
    monkeypatch.setattr(compute, "threads", lambda: 2)
    sound, jobs = np.pad(tone(60, 1.0), RATE // 2), []

    def separate(audio, rate, notes):
        jobs.append(len(compute.portions(10)))
        return [Clip(0, audio)]

    blocks = list(render(from_array(sound, RATE), [Line("C4", (NoteEvent.steady(0.5, 1.5, 262),))], [], separate))
    assert jobs == [2]
    assert np.hstack([block.stem(0) for block in blocks])[0] == pytest.approx(sound, abs=1e-6)
