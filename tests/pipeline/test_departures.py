"""Performances that depart from their score, from end to end."""

import json
import re
import warnings

import numpy as np
import pytest
import soundfile
from commands import cwas_here
from scores import write_musicxml, xml_notations, xml_note
from sounds import RATE, melody, placed, snr

import cwas
from cwas.core.note_event import Position
from cwas.core.units import hz_to_midi, midi_to_hz
from cwas.io.scores.pitches import read_pitches

BEAT = 0.3
TUNE = [72, 74, 76, 79, 81, 79, 76, 74, 72, 76, 74, 71, 73, 80, 78, 75, 81, 83, 84, 79, 76, 74, 71, 72]
BASS = [49, 56, 54, 51, 46, 48, 53, 50, 54, 53, 44, 49]
FLUTE, CELLO = melody(TUNE, BEAT, slope=2), melody(BASS, 2 * BEAT, slope=0.8)


def bars(keys, quarters=1):
    each = round(4 / quarters)
    return ["".join(xml_note(key, quarters) for key in keys[n : n + each]) for n in range(0, len(keys), each)]


def duet(folder, flute=None, **changes):
    """With the contents of some of the flute's bars changed, such as bar_2."""
    flute = [changes.get(f"bar_{n}", bar) for n, bar in enumerate(flute or bars(TUNE), 1)]
    return write_musicxml(folder / "duet.xml", {"Flute": flute, "Cello": bars(BASS, 2)})


def separated(audio, score, **options):
    with warnings.catch_warnings(record=True, action="always") as said:
        result = cwas.separate(audio, RATE, score=score, **options)
    return result, [str(warning.message).split(".xml: ")[1] for warning in said]


def departures(part):
    return [(note.departure, note.midi, note.bar) for note in (*part.omitted, *part.notes) if note.departure]


def test_a_performance_as_written_has_no_departures(tmp_path):
    result, said = separated(FLUTE + CELLO, duet(tmp_path))
    assert not said and not any(map(departures, result.sources))


def test_a_wrong_note_is_marked_both_ways_and_stored(tmp_path):
    score = duet(tmp_path, bars([*TUNE[:5], 77, *TUNE[6:]]))
    result, said = separated(FLUTE + CELLO, score)
    assert said == ["Flute leaves out 1 note in bar 2, and adds 1 note in bar 2"]
    assert snr(FLUTE, result.sources[0].audio) > 22
    result.save(tmp_path / "out")
    flute, cello = cwas.load(tmp_path / "out").sources
    assert departures(flute) == [("omitted", 77, 2), ("added", 79, 2)] and not departures(cello)
    assert [note.midi for note in flute.notes] == TUNE and flute.omitted[0].partials == []


def test_the_list_marks_departures_and_reads_back_as_played(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", (melody([*TUNE[:16], *[None] * 4, *TUNE[20:]], BEAT, slope=2) + CELLO) / 2, RATE)
    options = "notes", "a.wav", "--score", str(duet(tmp_path, bar_2=xml_note(None, 4)))
    run = cwas_here(*options, "--json", "--start", "1")
    marked = [(row["departure"], row["midi"], row["bar"]) for row in json.loads(run.out) if row["departure"]]
    assert marked == [*(("added", key, 2) for key in TUNE[4:8]), *(("omitted", key, 5) for key in TUNE[16:20])]
    assert "Flute leaves out 4 notes in bar 5, and adds 4 notes in bar 2" in run.errors[0]
    cwas_here(*options, "-o", "notes.csv")
    assert [note.midi for note in read_pitches("notes.csv").notes if not note.part] == TUNE[:16] + TUNE[20:]


@pytest.mark.parametrize("slashed", [[4], range(1, 7)])
def test_what_is_played_over_slashes_goes_to_their_part(tmp_path, slashed):
    slashes = xml_note(71, 1, "<notehead>slash</notehead>") * 4
    result, _ = separated(FLUTE + CELLO, duet(tmp_path, **{f"bar_{n}": slashes for n in slashed}))
    assert [note.midi for note in result.sources[0].notes] == TUNE and snr(FLUTE, result.sources[0].audio) > 22


def test_an_ornament_interrupts_the_plain_note_that_is_written(tmp_path):
    result, _ = separated(FLUTE + CELLO, duet(tmp_path, bar_2=xml_note(81, 4)))
    flute = result.sources[0]
    assert [note.midi for note in flute.notes] == TUNE and departures(flute) == [("added", key, 2) for key in TUNE[5:8]]
    assert flute.notes[4].end == pytest.approx(5 * BEAT, abs=0.06)


def test_a_run_between_two_written_notes_is_no_glissando(tmp_path):
    flute = melody([*np.repeat(TUNE[:8], 2), *range(72, 80), *np.repeat([80] * 4 + TUNE[16:], 2)], BEAT / 2, slope=2)
    written = bars(np.repeat(TUNE, 2).tolist()[:16], 0.5) + [xml_note(72, 4), xml_note(80, 0.5) * 8]
    score = duet(tmp_path, written + bars(np.repeat(TUNE[16:], 2).tolist(), 0.5))
    found = separated(flute + CELLO[: len(flute)], score)[0].sources[0]
    assert departures(found) == [("added", key, 3) for key in range(73, 80)]


def test_a_cadenza_goes_to_the_player_who_sounds_and_sits_so(tmp_path):
    cadenza, at = melody([77, 82, 80, 75, 78, 73] * 4, 0.25, slope=2), round(12 * BEAT * RATE)
    flute, cello = np.insert(FLUTE, at, cadenza), np.insert(CELLO, at, 0 * cadenza)
    flute, cello = placed(flute, Position(-9, 0)).T, placed(cello, Position(9, 0)).T
    result, said = separated(flute + cello, duet(tmp_path))
    assert snr(flute, result.sources[0].audio) > 20 and re.match(r"Flute adds 2[34] notes in bars? 3", said[-1])
    assert not departures(result.sources[1])


def test_a_player_whom_the_score_lacks_stays_out_of_the_stems(tmp_path):
    result, said = separated(FLUTE + CELLO, write_musicxml(tmp_path / "solo.xml", {"Flute": bars(TUNE)}))
    assert not said and snr(FLUTE, result.sources[0].audio) > 22 and snr(CELLO, result.residual) > 22


def test_without_alignment_the_score_is_taken_at_its_word(tmp_path):
    score = write_musicxml(tmp_path / "a.xml", {"Flute": bars([72, 74, 77, 79])})
    (flute,) = cwas.find_notes(melody(TUNE[:4], 0.5), RATE, score=score, align=False)
    assert [note.midi for note in flute.notes] == [72, 74, 77, 79] and not departures(flute)


@pytest.mark.parametrize(("goal", "since", "signed"), [(79, 0.1, True), (60, 0.6, True), (79, 0.3, False)])
def test_a_glissando_is_one_note_that_follows_the_pitch(tmp_path, goal, since, signed):
    start, stop = (xml_notations(f'<glissando type="{kind}"/>') * signed for kind in ("start", "stop"))
    score = duet(tmp_path, bar_3=xml_note(72, 4, start), bar_4=xml_note(goal, 4, stop))
    times = np.arange(round(8 * BEAT * RATE)) / RATE
    pitch = np.interp(times, [since, 4 * BEAT], [72, goal])
    phase = 2 * np.pi * np.cumsum(midi_to_hz(pitch)) / RATE
    flute = FLUTE.copy()
    flute[len(times) : 2 * len(times)] = 0.14 * sum(np.sin(h * phase) / h**2 for h in range(1, 9))
    result, said = separated(flute + CELLO, score)
    when, hz = result.sources[0].notes[8].contour
    assert not said and len(result.sources[0].notes) == 18 and snr(flute, result.sources[0].audio) > 20
    assert np.percentile(np.abs(hz_to_midi(hz) - np.interp(when - 8 * BEAT, times, pitch)), 90) < 0.2
