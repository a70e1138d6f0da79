from dataclasses import replace

import numpy as np
import pytest
from sheets import WALTZ, duet, line_of, printed, rubato, sheet

from cwas.core.errors import CwasWarning
from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.core.units import midi_to_hz
from cwas.io.scores import read_score


def part(text, instrument=None, name="", bar=4, key="C"):
    return sheet([line_of(text, name, instrument, bar=bar)], key=key).find("part")


@pytest.mark.parametrize(
    ("played", "expected"),
    [
        ("C4:1.5 D4:.5 E4:3 -:1 F4:2", "C4:quarter. D4:eighth E4~:half | E4:quarter r:quarter F4:half"),
        ("C4:1.5 D4:1 E4:1.5", "C4:quarter. D4~:eighth D4:eighth E4:quarter."),
        ("C4:.5 D4:1 E4:.5 F4:.75 G4:.25 A4:1", "C4:eighth D4:quarter E4:eighth F4:eighth. G4:16th A4:quarter"),
        ("C4:1/3 D4:1/3 E4:4/3 F4:2", "C4:3eighth D4:3eighth E4~:3eighth E4:quarter F4:half"),
        ("C4:1 -:7 -:1.5 D4:2.5", "C4:quarter r:quarter r:half | r:bar | r:quarter r:eighth D4~:eighth D4:half"),
        ("C4:.2 D4:.2 E4:.6 F4:3", "C4:516th D4:516th E4:5eighth. F4:half."),
    ],
)
def test_values_show_the_beat(played, expected):
    assert printed(part(f"{played} G4:1 G4:1 G4:1 G4:1")).rpartition(" | ")[0] == expected


def test_spelling_and_accidentals():
    music = part("A4:1 G#4:.5 A4:.5 Ab4:1 G4:1 F#4:1 F#4:1 Bb4:1 C#5:1", key="C")
    assert " ".join(word.split(":")[0] for word in printed(music).split()) == "A4 G#4 A4 Ab4 G4 | F#4 F#4 Bb4 C#5"
    signs = [note.findtext("accidental") for note in music.iter("note")]
    assert signs == [None, "sharp", None, "flat", "natural", "sharp", None, "flat", "sharp"]
    assert printed(part("C4:2 B#3:1 C#4:1", key="C#m")).split()[1] == "B#3:quarter"


@pytest.mark.parametrize(
    ("instrument", "name", "sounding", "title", "clef", "written", "fifths"),
    [
        ("clarinet", "part 1", "C4", "Clarinet in B♭", "G", "D4", "2"),
        ("clarinet", "Clarinet in A", "C4", "Clarinet in A", "G", "Eb4", "-3"),
        ("clarinet", "bass clarinet", "C3", "bass clarinet in B♭", "G", "D4", "2"),
        ("trumpet", "Trumpet in C", "C5", "Trumpet in C", "G", "C5", "0"),
        ("horn", "", "C4", "Horn in F", "G", "G4", "1"),
        ("saxophone", "", "C4", "Alto saxophone", "G", "A4", "3"),
        ("saxophone", "", "A2", "Tenor saxophone", "G", "B3", "2"),
        ("bass", "", "E1", "Bass", "F", "E2", "0"),
        ("glockenspiel", "", "C7", "Glockenspiel", "G", "C5", "0"),
        ("viola", "", "C4", "Viola", "C", "C4", "0"),
        ("voice", "", "G3", "Voice", "G-1", "G3", "0"),
        ("voice", "Countertenor", "G3", "Countertenor", "G", "G3", "0"),
        ("voice", "Bass", "A3", "Bass", "F", "A3", "0"),
        ("clarinet", "Klarinette in Es", "C5", "Klarinette in Es", "G", "A4", "3"),
        ("guitar", "", "E2", "Guitar", "G-1", "E2", "0"),
        ("theremin", "", "C3", "Theremin", "F", "C3", "0"),
        (None, "part 1", "C5", "Part 1", "G", "C5", "0"),
    ],
)
def test_each_player_reads_their_own_clef_and_pitch(tmp_path, instrument, name, sounding, title, clef, written, fifths):
    line = line_of(f"{sounding}:1 " * 4, name, instrument, bar=4)
    root = sheet([line], tmp_path / "a.musicxml", key="C")
    assert (root.findtext(".//part-name"), root.findtext(".//fifths")) == (title, fifths)
    assert root.findtext(".//sign") + root.findtext(".//clef-octave-change", "") == clef
    assert printed(root.find("part")).split(":")[0] == written
    score = read_score(tmp_path / "a.musicxml")
    assert (score.notes[0].midi, score.bars[0].fifths) == (line.notes[0].midi, 0)


def test_a_cello_changes_clef_for_a_high_passage():
    music = part("C3:1 " * 8 + "G4:1 " * 12 + "C2:1 " * 8, "cello")
    assert [bar.findtext(".//sign") for bar in music] == ["F", None, "C", None, None, "F", None]


def test_a_piano_has_two_hands_and_a_held_note_its_own_voice():
    texts = "E4:1 C4:1 B3:1 C4+E4:1", "C2:4", "-:1 G2:1 A2:1 G2:1"
    notes = sum((line_of(text, bar=4).notes for text in texts), ())
    music = sheet([Line("", notes, instrument="piano")]).find("part")
    assert printed(music, "1") == "E4:quarter C4:quarter B3:quarter C4:quarter +E4:quarter"
    assert (printed(music, "2"), printed(music, "3")) == ("r:quarter G2:quarter A2:quarter G2:quarter", "C2:whole")
    assert {(n.findtext("voice"), n.findtext("staff")) for n in music.iter("note")} == {
        tuple("11"),
        tuple("22"),
        tuple("32"),
    }


def test_ornaments_are_not_written_out():
    line = line_of("C5:1 D5:.2 -:1.8 E5:1 F5:4", bar=4)
    shake = [NoteEvent.steady(0.58 + 0.09 * n, 0.67 + 0.09 * n, midi_to_hz(76 - 2 * (n % 2))) for n in range(10)]
    notes = (*line.notes, *shake, NoteEvent.steady(1.93, 2, midi_to_hz(79)))
    more = line_of("C3:1 " * 8, bar=4)
    music = sheet([replace(line, notes=notes), more]).find("part")
    assert printed(music) == "C5:quarter D5:half E5:quarter | gG5:eighth F5:whole"
    assert len(music.findall(".//trill-mark")) == 1


def test_it_goes_back_in_as_a_score_and_drums_get_no_staff(tmp_path):
    lines = duet(WALTZ, rubato(), written=True)
    sheet([*lines, Line("drums", (), instrument="drums")], tmp_path / "a.musicxml")
    score = read_score(tmp_path / "a.musicxml")
    assert (score.names, score.instruments) == (("Flute", "Cello"), ("flute", "cello"))
    for index, line in enumerate(reversed(lines)):
        again = [(note.midi, note.bar, note.beat) for note in score.notes if note.part == index]
        assert again == [(note.midi, note.bar, note.beat) for note in line.notes]
    assert score.bars[-1].end == pytest.approx(0.7 * 49, rel=0.1)


def test_names_stay_text_and_silence_is_a_bar_of_rest():
    assert sheet([line_of("C4:1 " * 4, "<b>&\x07\ud800", bar=4)]).findtext(".//part-name") == "<b>& \ufffd"
    assert printed(sheet([]).find("part")) == "r:bar"


def test_music_without_a_beat_says_so():
    with pytest.warns(CwasWarning, match="no beat"):
        root = sheet([line_of("C4:4 D4:1 E4:3")])
    assert printed(root.find("part")) == "C4:half D4:eighth E4:quarter."
    assert root.findtext(".//words").strip() == "Senza misura"


@pytest.mark.filterwarnings("ignore:.*no beat")
@pytest.mark.parametrize("seed", range(12))
def test_any_notes_fill_their_bars_and_no_pitch_is_lost(tmp_path, seed):
    rng = np.random.default_rng(seed)
    starts = np.cumsum(rng.choice([0, 0.06, 0.13, 0.17, 0.25, 0.5, 1.3], 60))
    notes = [NoteEvent.steady(at, at + rng.exponential(0.5) + 0.02, midi_to_hz(rng.integers(36, 90))) for at in starts]
    if seed % 3 == 2:  # from a score, in all manner of tuplets
        beats = np.sort(rng.integers(0, 24, 60) + rng.integers(0, 4, 60) / rng.choice([4, 5, 6, 7], 60))
        notes = [replace(note, bar=int(at // 6), beat=round(at % 6 + 1, 4)) for note, at in zip(notes, beats)]
    known = {} if seed % 3 else {"tempo": 90, "meter": ["7/8", "2/2", "9/8", "1/4"][seed // 3]}
    root = sheet([Line("", tuple(notes), instrument=["piano", "violin"][seed % 2])], tmp_path / "a.musicxml", **known)
    divisions, time = int(root.findtext(".//divisions")), None
    for bar in root.iter("measure"):
        time = bar.find(".//time") if bar.find(".//time") is not None else time
        lengths = {}
        for note in (note for note in bar.iter("note") if note.find("chord") is None):
            lengths[note.findtext("voice")] = lengths.get(note.findtext("voice"), 0) + int(note.findtext("duration", 0))
        full = 4 * divisions * int(time.findtext("beats")) / int(time.findtext("beat-type"))
        assert set(lengths.values()) == {full} or (bar.get("implicit") and len(set(lengths.values())) == 1)
    assert {note.midi for note in read_score(tmp_path / "a.musicxml").notes} == {note.midi for note in notes}
