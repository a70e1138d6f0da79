"""MusicXML in which what is written is not what sounds."""

import pytest
from scores import xml_attributes as attributes
from scores import xml_notations as notations
from scores import xml_note as note

BACK, CHORD, REST = "<backup><duration>16</duration></backup>", "<chord/>", note(None, 4)
UPPER, LOWER, DIAMOND = "<staff>1</staff>", "<staff>2</staff>", "<notehead>diamond</notehead>"
TAB = '<clef number="2"><sign>TAB</sign></clef>'


def keys(score):
    return [event.midi for event in score.notes]


def transpose(semitones, staff=None, double=""):
    number = f' number="{staff}"' if staff else ""
    return f"<transpose{number}><chromatic>{semitones}</chromatic>{double}</transpose>"


def style(tag, kind, inside="", staff=None):
    number = f' number="{staff}"' if staff else ""
    return attributes(f'<measure-style{number}><{tag} type="{kind}">{inside}</{tag}></measure-style>')


def harmonic(role, more=""):
    return notations(f"<technical><harmonic><{role}/></harmonic>{more}</technical>")


def test_each_staff_has_its_own_transposition_until_one_for_all(read):
    hands = note(72, 4, UPPER) + BACK + note(67, 4, LOWER)
    first = attributes(transpose(0, 1), transpose(-7, 2))
    assert keys(read(first + hands, attributes(transpose(-2)) + hands)) == [60, 72, 65, 70]


def test_a_transposition_within_a_bar_holds_from_its_time_in_every_voice(read):
    bar = note(72, 2) + attributes(transpose(-2)) + note(72, 2) + BACK + note(60, 2) + note(60, 2)
    assert keys(read(bar, note(72, 4))) == [60, 72, 58, 70, 70]


@pytest.mark.parametrize(("double", "sounding"), [("<double/>", [36, 48]), ('<double above="yes"/>', [48, 60])])
def test_a_doubled_part_sounds_in_two_octaves(read, double, sounding):
    assert keys(read(attributes(transpose(0, double=double)) + note(48, 4))) == sounding


def test_a_bar_repeat_sign_over_rests_or_nothing_plays_the_bars_before(read):
    one, two, stop = (style("measure-repeat", *sign) for sign in (("start", 1), ("start", 2), ("stop",)))
    score = read(note(60, 4), one + REST, "", stop + note(62, 4), two + REST, REST, stop + REST, note(64, 4))
    played = [(1, 60), (2, 60), (3, 60), (4, 62), (5, 60), (6, 62), (8, 64)]
    assert [(event.bar, event.midi) for event in score.notes] == played
    assert keys(read(note(60, 4), one + note(61, 4), REST)) == [60, 61]


def test_a_bar_repeat_sign_may_be_for_one_staff(read):
    first, rests = note(72, 4, UPPER) + BACK + note(48, 4, LOWER), note(None, 4, UPPER) + BACK + note(None, 4, LOWER)
    assert keys(read(first, style("measure-repeat", "start", 1, staff=2) + rests)) == [48, 72, 48]


def test_a_beat_repeat_sign_over_rests_plays_the_beat_before(read):
    first = note(60, 0.5) + note(62, 0.5) + style("beat-repeat", "start") + note(None, 1) + note(None, 2)
    score = read(first, note(None, 1) + style("beat-repeat", "stop") + note(None, 3))
    assert [(event.start, event.midi) for event in score.notes] == [(n / 4, 60 + n % 2 * 2) for n in range(10)]


def test_slashes_are_no_notes_but_keep_their_part_and_mark_their_bars(read):
    heads, voiced = note(71, 1, "<notehead>slash</notehead>") * 4, note(67, 4, "<voice>2</voice>")
    styled = style("slash", "start", "<except-voice>2</except-voice>") + note(71, 1) * 4 + BACK + voiced
    score = read({"Sax": [heads, REST, REST], "Guitar": [note(52, 4), styled, style("slash", "stop") + note(55, 4)]})
    assert (score.names, keys(score)) == (("Sax", "Guitar"), [52, 67, 55])
    assert [bar.improvised for bar in score.bars] == [{0}, {1}, set()]


@pytest.mark.parametrize(
    ("name", "chord", "sounding"),
    [
        ("Part", [(57, harmonic("base-pitch")), (62, DIAMOND + harmonic("touching-pitch"))], [81]),
        ("Violin", [(57, ""), (64, DIAMOND)], [76]),
        ("Cello", [(45, ""), (49, DIAMOND)], [73]),
        ("Violin", [(57, ""), (62, DIAMOND), (64, ""), (69, DIAMOND)], [81, 88]),
        ("Part", [(57, harmonic("base-pitch")), (62, DIAMOND), (81, harmonic("sounding-pitch"))], [81]),
        ("Violin", [(60, DIAMOND)], [79]),
        ("Viola", [(62, harmonic("touching-pitch", "<string>3</string>"))], [74]),
        ("Guitar", [(40, harmonic("base-pitch", "<string>6</string><fret>7</fret>"))], [59]),
        ("Harp", [(60, harmonic("base-pitch"))], [72]),
        ("Violin", [(81, harmonic("natural"))], [81]),
        ("Soprano", [(60, ""), (65, DIAMOND)], [60, 65]),
    ],
)
def test_a_harmonic_is_one_note_at_the_pitch_that_sounds(read, name, chord, sounding):
    bar = "".join(note(key, 4, marks, before=CHORD * bool(n)) for n, (key, marks) in enumerate(chord))
    assert keys(read({name: [bar]})) == sounding


@pytest.mark.parametrize("kind", ["ossia", "editorial", "cue", "alternate"])
def test_only_a_regular_staff_is_played(read, kind):
    details = '<staff-details number="2"><staff-type>{}</staff-type></staff-details>'
    hands = note(72, 4, UPPER) + BACK + note(67, 4, LOWER)
    assert keys(read(*(attributes(details.format(own)) + hands for own in (kind, "regular")))) == [72, 67, 72]


@pytest.mark.parametrize(
    ("shift", "fretted"), [(transpose(-12, 1), 40), (transpose(-12), 52), (transpose(-12), 40), ("", 40)]
)
def test_a_tablature_and_its_staff_are_one_however_the_octave_is_given(read, shift, fretted):
    staff = note(52, 4, UPPER) + note(64, 4, UPPER, before=CHORD)
    tablature = note(fretted, 4, LOWER) + note(fretted + 12, 4, LOWER, before=CHORD)
    assert keys(read(attributes(TAB, shift) + staff + BACK + tablature)) == [40, 52]


@pytest.mark.parametrize(("fretted", "names"), [(52, ("Guitar",)), (55, ("Guitar", "Tab"))])
def test_a_part_that_is_only_the_tablature_of_its_neighbour_is_left_out(read, fretted, names):
    parts = {"Guitar": [note(52, 4)], "Tab": [note(fretted, 4)]}
    assert read(parts, attributes={"Tab": "<clef><sign>TAB</sign></clef>"}).names == names


@pytest.mark.parametrize(("direction", "order"), [("up", [48, 55, 64]), ("down", [64, 55, 48])])
def test_the_notes_of_an_arpeggio_start_in_turn_across_the_staves(read, direction, order):
    roll = notations(f'<arpeggiate direction="{direction}"/>')
    score = read(note(64, 4, UPPER, roll) + BACK + note(48, 4, LOWER, roll) + note(55, 4, LOWER, roll, before=CHORD))
    assert keys(score) == order and [event.start for event in score.notes] == pytest.approx([0, 0.06, 0.12])
    assert {(event.beat, event.end) for event in score.notes} == {(1, 2)}


def test_glissandi_and_bends_know_where_they_lead(read):
    def bend(semitones, kind=""):
        return f"<bend><bend-alter>{semitones}</bend-alter>{kind}</bend>"

    tied = note(60, 2, '<tie type="start"/>') + note(60, 2, notations('<glissando type="start"/>'))
    onward = note(67, 2, notations('<slide type="start"/><glissando type="stop"/>'))
    bent = [bend(2) + bend(-2, "<release/>"), bend(-1, "<pre-bend/>") + bend(-1, "<release/>")]
    bends = "".join(note(50, 2, notations(f"<technical>{own}</technical>")) for own in bent)
    score = read(tied, onward + note(62, 2, notations('<slide type="stop"/>')), bends)
    assert [(event.midi, event.glide) for event in score.notes] == [(60, 7), (67, -5), (62, 0), (50, 2), (51, -1)]
    assert not any(event.glide for event in read({"Piano": [tied, onward]}).notes)


def test_ornaments_follow_the_key_of_their_staff_and_their_own_marks(read):
    def marked(key, signs, staff=UPPER):
        return note(key, 1, staff, notations(f"<ornaments>{signs}</ornaments>"))

    keyed = attributes('<key number="2"><key-step>F</key-step><key-alter>1</key-alter></key>')
    turn = '<vertical-turn/><accidental-mark placement="below">sharp</accidental-mark>'
    bar = marked(64, "<trill-mark/>") + marked(64, "<trill-mark/>", LOWER) + marked(62, turn)
    score = read(keyed + bar + marked(60, '<trill-mark trill-step="half"/>'))
    assert [event.ornament for event in score.notes] == [(1,), (2,), (-1, 2), (1,)]
