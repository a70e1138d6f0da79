from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy.signal import hilbert
from sounds import RATE, contour, laid_out, melody, snr, tone

import cwas
from cwas.core.note_event import NoteEvent
from cwas.core.units import midi_to_hz
from cwas.methods.similarity import OPTIONS, separate
from cwas.pipeline.blocks import as_clip


def event(midi, seconds=1.5, start=0.0):
    return NoteEvent.steady(start, start + seconds, float(midi_to_hz(midi)))


def separated(mixture, events, rate=RATE, **options):
    audio = np.atleast_2d(mixture).astype(np.float32)
    clips = [as_clip(note, len(audio)) for note in separate(audio, rate, events, **options)]
    return laid_out(clips, audio.shape).reshape(len(events), *mixture.shape)


def worst(truths, notes, **options):
    return min(snr(truth, sound) for truth, sound in zip(truths, separated(sum(truths), notes, **options)))


@pytest.mark.parametrize(("midis", "floor"), [((60, 66), 25), ((60, 67), 18), ((60, 64, 67), 18)])
def test_chords(midis, floor):
    assert worst([tone(midi) for midi in midis], [event(midi) for midi in midis]) > floor


@pytest.mark.parametrize("midis", [(57, 69.15), (48, 67.15)], ids=["octave", "twelfth"])
def test_a_note_with_no_isolated_partial_is_rebuilt_from_its_pitch(midis):
    assert worst([tone(midi) for midi in midis], [event(midi) for midi in midis]) > 10


@pytest.mark.parametrize("rate", [8000, 96000])
def test_any_rate(rate):
    assert worst([tone(60, rate=rate), tone(67, rate=rate)], [event(60), event(67)], rate=rate) > 18


def test_vibrato_that_spreads_a_harmonic_over_several_peaks():
    assert worst([tone(69, vibrato=40), tone(62)], [event(69), event(62)]) > 15


def test_a_stiff_string_needs_its_stiffness():
    truths = [tone(48, stiffness=2e-3, slope=0.5), tone(66)]
    informed = worst(truths, [replace(event(48), stiffness=2e-3), event(66)])
    assert informed > max(18, worst(truths, [event(48), event(66)]) + 6)


def test_a_note_is_silent_before_its_onset_though_its_track_is_not():
    late = tone(67, 0.7, start=0.8)
    sound = separated(tone(60) + late, [event(60), event(67)])[1]
    assert np.std(sound[: round(0.7 * RATE)]) < 0.01 * np.std(late)


def test_stretches_join_without_a_seam():
    held = tone(69, 9)
    # The silent notes only cut the piece, some of them very finely.
    cuts = [event(132, 0.04, start) for start in (1, 1.045, 1.051, 1.2, 3)]
    assert snr(held, separated(held, [event(69, 9), *cuts])[0]) > 55


def test_a_piece_in_three_channels_with_opposite_phase():
    lines = [60, 62, None, 64, 64, 57], [67, 67, 69, 71, None, 76]
    truths = [np.outer(melody(line), gains) for line, gains in zip(lines, ([1, -1, 0], [0.3, 1, 0.5]))]
    result = cwas.separate(sum(truths), RATE, method="similarity", pitches=[contour(line) for line in lines])
    assert min(snr(truth, source.audio) for truth, source in zip(truths, result.sources)) > 14


def test_rumble_and_rests_go_to_no_note():
    note = tone(60, 1, total=2)
    rest = 0.1 * np.sin(2 * np.pi * 40 * np.arange(2 * RATE) / RATE) + tone(72, 0.5, start=1.5)
    assert snr(note, separated(note + rest, [event(60, 1)])[0]) > 40


@pytest.mark.parametrize("shared", OPTIONS["shared"]["choices"])
@pytest.mark.parametrize("samples", [np.ones(1), np.ones(300), np.zeros(RATE), np.eye(1, RATE, 9)[0]])
def test_odd_signals_and_notes_stay_bounded(shared, samples):
    glide = NoteEvent(0, 1, np.geomspace(100, 3000, 101))
    notes = [event(60, 1), event(60, 1), event(40, 0.001), event(126, 1), event(124, 1), glide]
    assert np.abs(separated(samples, notes, shared=shared)).max() <= 3 * samples.max()


def test_real_fifth(shared):
    notes = [soundfile.read(shared / "corpus/notes" / name) for name in ("flute/60.flac", "oboe/67.flac")]
    rate = notes[0][1]
    assert worst([audio[:rate] for audio, _ in notes], [event(60, 1), event(67, 1)], rate=rate) > 15


class TestBeating:
    """The third harmonic of 300 Hz meets the second of 452 Hz, and they beat four times a second."""

    times = np.arange(2 * RATE) / RATE
    level, other_level = 0.1, 0.05

    def harmonic(self, sound):
        """Envelope and frequency of what a sound has near 900 Hz, away from its ends."""
        spectrum = np.fft.rfft(sound) * np.exp(-(((np.fft.rfftfreq(len(sound), 1 / RATE) - 902) / 80) ** 4))
        analytic = hilbert(np.fft.irfft(spectrum))[RATE // 4 : -RATE // 4]
        return np.abs(analytic), np.diff(np.unwrap(np.angle(analytic))) * RATE / (2 * np.pi)

    def treat(self, shared):
        notes = [
            sum(level * np.sin(2 * np.pi * h * hz * self.times + h * h) for h in range(1, 6))
            for hz, level in ((300, self.level), (452, self.other_level))
        ]
        events = [NoteEvent.steady(0, 2, hz) for hz in (300, 452)]
        return sum(notes), separated(sum(notes), events, shared=shared)

    @staticmethod
    def depth(envelope):
        return np.ptp(envelope) / (envelope.max() + envelope.min())

    def test_remove_leaves_a_hole(self):
        for sound in self.treat("remove")[1]:
            assert self.harmonic(sound)[0].max() < 1e-3 * self.level and sound.std() > 0.05

    def test_split_keeps_the_beats_and_loses_nothing(self):
        mixture, sounds = self.treat("split")
        assert [self.depth(self.harmonic(sound)[0]) for sound in sounds] == pytest.approx([0.5, 0.5], abs=0.02)
        np.testing.assert_allclose(self.harmonic(sounds.sum(0))[0], self.harmonic(mixture)[0], atol=1e-4)

    def test_flatten_steadies_the_level_but_not_the_pitch(self):
        envelope, frequency = self.harmonic(self.treat("flatten")[1][0])
        assert self.depth(envelope) < 0.02 and envelope.mean() == pytest.approx(self.level, rel=0.1)
        assert np.ptp(frequency) > 4

    @pytest.mark.parametrize("shared", ["synthesize", "rebuild"])
    def test_models_steady_both(self, shared):
        for sound, hz, level in zip(self.treat(shared)[1], (900, 904), (self.level, self.other_level)):
            envelope, frequency = self.harmonic(sound)
            assert self.depth(envelope) < 0.02 and envelope.mean() == pytest.approx(level, rel=0.1)
            np.testing.assert_allclose(frequency, hz, atol=0.2)
