"""Notes that are retuned, delayed, stretched or given another vibrato, against the same notes played that way."""

import math
from dataclasses import replace

import numpy as np
import pytest
from duets import BEAT, HIGH, LOW, keys, separated
from scipy import signal
from sounds import snr, tone
from vowels import resonance, vowel

from cwas.core.line import Line
from cwas.core.note_event import Clip, NoteEvent
from cwas.core.recording import Layout
from cwas.core.units import midi_to_hz
from cwas.editing.resynthesis import reshape
from cwas.editing.shape import RANGES, Shape
from cwas.results.separation import assemble

RATE, HZ, START, SECONDS, TOTAL = 11025, 165.0, 0.2, 1.0, 2.5


def solo(sound, notes):
    """A result whose one stem is all of `sound`."""
    layout = Layout(1, len(sound), None, np.float64)
    return assemble([Line("solo", tuple(notes))], [Clip(0, sound[None])], 0 * sound[None], layout, RATE, {})


def sung(**manner):
    """A vowel whose contour has only two thirds of its vibrato and drift, as a pitch tracker's may."""
    note = NoteEvent.steady(START, START + SECONDS, HZ)
    t = note.times - START
    cents = manner.get("vibrato", 40) * np.sin(2 * np.pi * 5.5 * t) - manner.get("drift", 0) * np.cos(np.pi * t)
    note = replace(note, contour=HZ * 2 ** (cents / 1800))
    result = solo(vowel(HZ, RATE, START, SECONDS, TOTAL, **manner), [note])
    return result, result.sources[0].notes[0]


def lowpassed(sound, hz):
    return signal.sosfiltfilt(signal.butter(4, hz, fs=RATE, output="sos"), sound)


def inside(seconds=SECONDS):
    return slice(round((START + 0.15) * RATE), round((START + seconds - 0.15) * RATE))


def phase_of(sound, hz):
    carrier = 2 * np.pi * hz * np.arange(len(sound)) / RATE
    return carrier + np.unwrap(np.angle(lowpassed(sound * np.exp(-1j * carrier), 0.3 * hz)))


def cents_of(sound, hz=HZ, seconds=SECONDS):
    return 1200 * np.log2(np.diff(phase_of(sound, hz))[inside(seconds)] * RATE / (2 * np.pi * hz))


@pytest.mark.parametrize("cents", [-1200, -500, 700, 1200])
def test_a_retuned_vowel_keeps_its_resonances_level_vibrato_and_attack(cents):
    result, note = sung()
    before, after, hz = result.mix(), result.retune_notes(note, cents).mix(), HZ * 2 ** (cents / 1200)
    assert np.abs(cents_of(after, hz) - cents_of(before)).max() < 4
    numbers, phase = np.arange(math.ceil(HZ / hz), 2800 // hz), phase_of(after, hz)
    levels = np.array([np.abs(lowpassed(after * np.exp(-1j * h * phase), 20))[inside()].mean() for h in numbers])
    assert np.std(20 * np.log10(levels / np.abs(resonance(numbers * hz)))) < 2.5
    assert 20 * np.log10(after.std() / before.std()) == pytest.approx(0, abs=0.2)
    early, risen = after[: round((START - 0.01) * RATE)], after[round((START + 0.01) * RATE) :][: round(2 * RATE / hz)]
    assert np.abs(early).max() < 0.03 * np.abs(after).max() and risen.std() > 0.7 * after[inside()].std()


@pytest.mark.parametrize("factor", [0.6, 2])
def test_a_stretched_note_keeps_its_attack_its_pitch_and_the_rate_of_its_vibrato(factor):
    result, note = sung()
    edited = result.stretch_notes(note, factor)
    sound, (heard,), attack = edited.mix(), edited.sources[0].notes, round((START + 0.06) * RATE)
    assert (heard.start, heard.end) == pytest.approx((note.start, note.end + factor - 1))
    assert np.flatnonzero(np.abs(sound) > 0.01)[-1] / RATE == pytest.approx(START + factor, abs=0.01)
    assert snr(result.mix()[:attack], sound[:attack]) > 20
    cents = cents_of(sound, HZ, factor)
    crossings = np.flatnonzero(np.diff(cents > 0))
    assert RATE / 2 / np.diff(crossings).mean() == pytest.approx(5.5, abs=1)
    assert ((cents.max() + cents.min()) / 2, np.ptp(cents) / 2) == pytest.approx((0, 40), abs=5)
    shown = 1200 * np.log2(np.interp(np.arange(len(sound))[inside(factor)] / RATE, *heard.contour) / HZ)
    assert np.corrcoef(shown, cents)[0, 1] > 0.95


@pytest.mark.parametrize(("vibrato", "drift"), [(0, 1), (2, 1), (1, 0), (0.5, 2)])
def test_vibrato_and_drift_are_scaled_each_by_itself(vibrato, drift):
    result, note = sung(vibrato=30, drift=30)
    found = cents_of(result.scale_vibrato(note, vibrato).scale_drift(note, drift).mix())
    truth = cents_of(vowel(HZ, RATE, START, SECONDS, TOTAL, vibrato=30 * vibrato, drift=30 * drift))
    assert np.std(found - truth) < 2 and abs(np.mean(found - truth)) < 5


def test_the_tremolo_that_a_vibrato_causes_goes_with_it():
    def tremolo(sound):  # of a harmonic on the flank of a resonance
        level = np.abs(lowpassed(sound * np.exp(-5j * phase_of(sound, HZ)), 20))[inside()]
        return level.std() / level.mean()

    result, note = sung()
    assert tremolo(result.scale_vibrato(note, 0).mix()) < 0.4 * tremolo(result.mix())


def test_a_delayed_note_keeps_its_samples_and_other_edits_go_by_when_it_is_heard():
    duet = separated()
    note, shift = duet.sources[1].notes[1], round(2.2 * BEAT * duet.rate)
    alone = duet.mix() - duet.set_gain(note, -math.inf).mix()
    late = duet.delay_notes(note, 1).delay_notes(note, 2.2 * BEAT)
    assert snr(duet.mix() - alone + np.roll(alone, shift), late.mix()) > 80
    assert snr(duet.mix(), late.delay_notes(note, 0).mix()) > 100
    assert keys(late) == [LOW, [HIGH[0], *HIGH[2:4], HIGH[1], *HIGH[4:]]]
    assert HIGH[1] in keys(late.swap_parts(0, 1, 3.1 * BEAT))[0]
    long = late.stretch_notes(note, 1.6)
    whole = long.sources[1].notes[3]
    split = long.split_note(note, 1.9)
    halves = split.sources[1].notes[3:5]
    assert [time for half in halves for time in (half.start, half.end)] == pytest.approx(
        [whole.start, 1.9, 1.9, whole.end]
    )
    joined = split.join_notes(halves).sources[1].notes[3]
    assert (joined.start, joined.end) == pytest.approx((whole.start, whole.end))


@pytest.fixture(scope="module")
def hall():
    """A line whose notes ring on under the next for 2 s, and each note's own sound."""
    times, midis = np.arange(2 * RATE) / RATE, [72, 74, 77, 75]
    room = np.random.default_rng(0).standard_normal(len(times)) * 10 ** (-1.5 * times)
    room = room / np.linalg.norm(room) + (times == 0)
    dry = [tone(midi, 0.5, RATE, start=0.2 + n / 2, total=4.5) for n, midi in enumerate(midis)]
    sounds = np.array([signal.fftconvolve(note, room)[: len(note)] for note in dry])
    notes = [NoteEvent.steady(0.2 + n / 2, 0.7 + n / 2, midi_to_hz(midi)) for n, midi in enumerate(midis)]
    return solo(sounds.sum(0), notes), sounds


def test_a_notes_reverberation_is_muted_moved_and_retuned_with_it(hall):
    result, sounds = hall
    note, tail = result.sources[0].notes[0], slice(round(1.2 * RATE), round(2 * RATE))
    rest = result.set_gain(note, -math.inf).mix()
    assert snr(sounds[0, tail], (result.mix() - rest)[tail]) > 12
    assert snr(sounds[0, tail], result.add_part("other").move_notes(note, "other").sources[1].audio[tail]) > 12
    assert snr(sounds[0, tail], (result.delay_notes(note, 1).mix() - rest)[RATE:][tail]) > 12
    retuned = (result.retune_notes(note, -300).mix() - rest)[tail]
    hz, power = signal.periodogram(retuned, RATE, "hann")
    assert power[np.abs(hz - note.hz) < 15].sum() < 0.01 * power[np.abs(hz - midi_to_hz(69)) < 15].sum()
    assert retuned.std() == pytest.approx(sounds[0, tail].std(), rel=0.25)


@pytest.mark.parametrize("seed", range(12))
def test_any_shape_of_any_note_gives_sound_of_about_its_level(seed):
    rng = np.random.default_rng(seed)
    shape = Shape(**{name: rng.choice([*RANGES[name], getattr(Shape(), name)]) for name in RANGES if name != "delay"})
    seconds, hz, start = rng.choice([0.004, 0.02, 0.3]), rng.choice([27.5, 300, 2600]), rng.choice([-0.002, 0.1])
    note = replace(NoteEvent.steady(start, start + seconds, hz), stiffness=rng.choice([0, 0.01]))
    note = replace(note, contour=hz * 2 ** np.linspace(0, rng.choice([0, -1]), len(note.contour)))
    sound = Clip(0, rng.choice([1e-20, 1e20]) * rng.standard_normal((2, RATE // 2)))
    assert 0.1 < reshape(sound, RATE, note, shape).samples.astype(float).std() / sound.samples.std() < 3
