import warnings
import zipfile

import pytest
from scores import write_musicxml
from scores import xml_note as note
from scores import xml_sign as sign

from cwas.core.errors import CwasWarning, InputError
from cwas.core.units import hz_to_midi
from cwas.io.scores import musicxml_document, read_score
from cwas.io.scores.part_names import part_instruments

TIE, BACK = '<tie type="start"/>', "<backup><duration>16</duration></backup>"
TIED_BEAT = "<beat-unit-tied><beat-unit>quarter</beat-unit></beat-unit-tied>"
MENTIONS = ("tacet on D.S.", "(D.S. only)", "no repeat on the D.C.", "8va after D.S.", "Play D.S. time", "bei D.C. p")
ORDERS = ("Scherzo D.C. senza replica", "D.S. al Fine (play repeats)", "Da capo dal segno", "D.C. Menuetto")


def listed(score):
    return [(round(event.start, 3), round(event.end, 3), event.midi) for event in score.notes]


def test_a_part_is_a_stem_at_sounding_pitch_whatever_its_staves(read):
    hands = note(72, 4, "<staff>1</staff>") + BACK + note(48, 4, "<staff>2</staff>") + note(55, 4, before="<chord/>")
    score = read(
        {"Clarinet in B♭": [note(74, 4)], "Tacet": [note(None, 4)], "Tenor": [note(57, 4)], "Piano": [hands]},
        attributes={
            "Clarinet in B♭": "<transpose><chromatic>-2</chromatic><octave-change>-1</octave-change></transpose>",
            "Tenor": "<clef><sign>G</sign><line>2</line><clef-octave-change>-1</clef-octave-change></clef>",
            "Piano": "<staves>2</staves>",
        },
    )
    assert score.names == ("Clarinet in B♭", "Tenor", "Piano")
    assert score.instruments == ("clarinet", "voice", "piano")
    assert [(event.part, event.midi) for event in score.notes] == [(0, 60), (1, 57), (2, 48), (2, 55), (2, 72)]


@pytest.mark.parametrize(
    ("names", "programs", "instruments"),
    [
        (["Violino II", "2. Horn in F", "Bb Trumpet", "Cello (solo)"], [0] * 4, ("violin", "horn", "trumpet", "cello")),
        (["Soprano", "Bass", "Alto"], [0, 0, 65], ("voice", "voice", "saxophone")),
        (["Bass", "NoteEvent 2", "", "Oboe"], [None, 0, 73, 40], ("bass", None, "flute", "oboe")),
    ],
)
def test_an_instrument_is_named_where_that_is_clear(names, programs, instruments):
    assert part_instruments([[name] for name in names], programs) == instruments


def test_pick_up_tempo_marks_bars_and_beats(read):
    dotted = "<metronome><beat-unit>quarter</beat-unit><beat-unit-dot/><per-minute>c. 40</per-minute></metronome>"
    bars = sign(dotted) + note(60, 0.5), note(62, 1.5) + sign('<sound tempo="120"/>') + note(64, 1.5), note(65, 3)
    score = read(*bars, first=0, time=(6, 8))
    assert listed(score) == [(0, 0.5, 60), (0.5, 2, 62), (2, 2.75, 64), (2.75, 4.25, 65)]
    assert [(event.bar, event.beat) for event in score.notes] == [(0, 6), (1, 1), (1, 4), (2, 1)]
    assert read(sign("Adagio ma non troppo") + note(60, 4)).notes[0].end > 4


def test_ties_join_notes_also_into_each_ending(read):
    first, second = sign("[1") + note(60, 4) + sign("1]") + sign(":|"), sign("[2") + note(60, 2) + note(60, 2)
    assert listed(read(note(60, 4, TIE), first, second)) == [(0, 4, 60), (4, 7, 60), (7, 8, 60)]


def test_grace_notes_come_before_the_beat_and_an_appoggiatura_on_it(read):
    short, long = note(62, 0, before='<grace slash="yes"/>'), note(65, 0, "<type>quarter</type>", before="<grace/>")
    found = listed(read(note(None, 1) + short + note(60, 1) + long + note(64, 2)))
    assert found == [(0.43, 0.5, 62), (0.5, 1, 60), (1, 1.5, 65), (1.5, 2, 64)]


def test_a_trill_knows_its_neighbour_in_the_key_and_a_tremolo_holds_both_notes(read):
    def marked(key, *signs):
        return note(key, 1, f"<notations><ornaments>{''.join(signs)}</ornaments></notations>")

    trills = marked(64, "<trill-mark/>") + marked(64, "<trill-mark/><accidental-mark>natural</accidental-mark>")
    tremolo = marked(60, '<tremolo type="start">3</tremolo>') + marked(67, '<tremolo type="stop">3</tremolo>')
    score = read(trills + tremolo, attributes={"Flute": "<key><fifths>1</fifths></key>"})
    assert [event.ornament for event in score.notes] == [(2,), (1,), (), ()]
    assert listed(score)[2:] == [(1, 2, 60), (1, 2, 67)]


def test_microtones_keep_their_pitch(read):
    assert hz_to_midi(read(note(60, 4).replace(">0<", ">0.3<")).notes[0].hz) == pytest.approx(60.3)


def test_cue_notes_and_percussion_are_skipped(read):
    drum = "<note><unpitched/><duration>16</duration></note>"
    parts = {"Flute": [note(60, 2, before="<cue/>") + note(62, 2)], "Snare": [drum], "Kit": [note(38, 4)]}
    score = read(parts, attributes={"Kit": "<clef><sign>percussion</sign></clef>"})
    assert (score.names, listed(score)) == (("Flute",), [(1, 2, 62)])
    assert score.percussion == ("Snare", "Kit")
    assert read({"Guitar": [note(60, 4), drum]}).percussion == ("",)
    assert read({"Flute": [note(60, 4)]}).percussion == ()


ON_THIRD = '<sound tocoda="c" time-only="3"/>, <sound dacapo="yes" time-only="1,2"/>, <sound coda="c"/>'


@pytest.mark.parametrize(
    ("signs", "order"),
    [
        (", :|, |:, :|, ", "121234345"),
        (":|, :|", "1122"),
        (", [1;1];:|, [2;2], |:, [1;1];:|, [2;2]", "12134546"),
        (", [1;1], :|, [2;2]", "12314"),
        ("|:, [1.-3.;1];:|, [4;4]", "12121213"),
        (":|, Fine, |:;:|;D.C. al Fine", "1123312"),
        (", [1;1];:|, [2;2];Fine, Da Capo, ", "12134135"),
        (", <segno/>, To Coda, D.S. al Coda, <coda/>", "1234235"),
        (", <coda/>, D.C. al Coda, <coda/>", "12314"),
        ('<sound segno="a"/>, <sound tocoda="b"/>, <sound dalsegno="a"/>, <sound coda="b"/>', "123124"),
        # Later movements
        ("Fine, D.C. al Fine;||, Menuet II;Fine, D.C. al Fine;||", "121343"),
        (", ||, Fine;||, D.C. al Fine", "12343"),
        ("||, ||, Trio, Menuetto D.C.", "1234234"),
        ("Fine;||, :|, Menuet I da capo", "121231"),
        (", ||, , :|", "123434"),
        ("|:, ||, :|", "123123"),
        ("<segno/>;Fine, D.S. al Fine;||, , <segno/>;Fine, D.S. al Fine", "1213454"),
        (", <coda/>, D.C., <coda/>;||, , <coda/>, D.C., <coda/>", "1231456758"),
        # Words that order a jump, and words that mention one
        *((f", <segno/>;{words}, Fine, D.S. al Fine", "123423") for words in MENTIONS),
        *((f"<segno/>;Fine, {words}", "121") for words in ORDERS),
        # Marks for playback
        (', <sound forward-repeat="yes"/>, :|', "12323"),
        (f", {ON_THIRD}", "123123124"),
        ('<sound fine="yes" time-only="3"/>, <sound dacapo="yes" time-only="1,2"/>', "12121"),
        *((f'Fine, |:;:|;<sound dacapo="yes" time-only="{n}"/>', "1221") for n in (1, 2)),
        (":|!, Fine, :|;D.C. al Fine", "112323112"),
        (", [1;1];:|!, [2;2];Fine, D.C. al Fine", "121341213"),
    ],
)
def test_signs_give_the_order_of_the_bars(read, signs, order):
    bars = ["".join(sign(name) for name in bar.split(";") if name) + note(60, 4) for bar in signs.split(", ")]
    score = read(*bars)
    assert "".join(str(event.bar) for event in score.notes) == "".join(str(bar.number) for bar in score.bars) == order


def test_a_movement_starts_where_the_bars_are_counted_anew_and_bars_have_their_printed_numbers(tmp_path):
    path = write_musicxml(tmp_path / "a.xml", {"Flute": [note(60, 4)] * 3 + [note(62, 4) + sign("D.C.")]}, first=7)
    path.write_text(path.read_text().replace('"9"', '"9" text="1"').replace('"10"', '"10" text="2a"'))
    assert [bar.number for bar in read_score(path).bars] == [7, 8, 1, 2, 1, 2]


def test_notes_and_ties_may_be_for_one_time_only(read):
    second, tied = note(64, 2).replace("<note>", '<note time-only="2">'), '<tie type="start" time-only="1"/>'
    found = listed(read(note(60, 1, tied) + note(60, 1) + second + sign(":|")))
    assert found == [(0, 1, 60), (2, 2.5, 60), (2.5, 3, 60), (3, 4, 64)]


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ('<sound tempo="60"/>', "fast vibrato", 8),
        ('<sound tempo="60"/>', "Presto", 8),
        ('<sound tempo="60"/>;Presto', "dolce", 8),
        ("dolce", "slow bow", 4),
        ("dolce", "Sehr langsam", 2 + 240 / 56),
        ("Un poco adagio", "Allegro con brio", 240 / 56 + 240 / 132),
        ('<sound tempo="60"/>;||', "Adagio", 4 + 240 / 56),
        ("dolce", '<sound tempo="60"><offset>8</offset></sound>', 5),
        ("dolce", f"<metronome><beat-unit>half</beat-unit>{TIED_BEAT}<per-minute>20</per-minute></metronome>", 6),
    ],
)
def test_words_give_a_tempo_only_if_they_are_one_and_no_figure_does(read, first, second, seconds):
    bars = ["".join(map(sign, marks.split(";"))) + note(60, 4) for marks in (first, second)]
    assert read(*bars).notes[-1].end == pytest.approx(seconds)


def test_the_notes_of_a_chord_have_their_own_lengths(read):
    found = listed(read(note(60, 3) + note(64, 1, before="<chord/>") + note(62, 1)))
    assert found == [(0, 1.5, 60), (0, 0.5, 64), (1.5, 2, 62)]


@pytest.mark.parametrize(
    ("name", "unpitched", "names"),
    [("Violin", "", 2), ("Part 10", "", 2), ("Drum Set", "", 1), ("Part 10", "<midi-unpitched>39</midi-unpitched>", 1)],
)
@pytest.mark.filterwarnings("ignore:.*percussion")
def test_channel_10_alone_makes_no_percussion(read, name, unpitched, names):
    listing = f'<midi-instrument id="I"><midi-channel>10</midi-channel>{unpitched}</midi-instrument>'
    assert len(read({"Flute": [note(72, 4)], name: [note(60, 4)]}, listings={name: listing}).names) == names


def test_archives_other_encodings_and_timewise_scores(tmp_path):
    text = write_musicxml(tmp_path / "a.xml", {"尺八": [note(62, 4)]}).read_text("utf-8")
    with zipfile.ZipFile(tmp_path / "b.mxl", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cover.xml", "<cover/>")
        archive.writestr(
            "META-INF/container.xml", '<container><rootfiles><rootfile full-path="s/x.xml"/></rootfiles></container>'
        )
        archive.writestr("s/x.xml", text.encode("utf-16"))
    (tmp_path / "c.txt").write_bytes(f'<?xml version="1.0" encoding="Shift_JIS"?>{text}'.encode("shift_jis"))
    timewise = text.replace('<part id="P0"><measure number="1">', '<measure number="1"><part id="P0">')
    timewise = timewise.replace("</measure></part>", "</part></measure>").replace("partwise", "timewise")
    (tmp_path / "d.xml").write_text(timewise, "utf-8")
    for name in ("b.mxl", "c.txt", "d.xml"):
        score = read_score(tmp_path / name)
        assert (score.names, listed(score)) == (("尺八",), [(0, 2, 62)])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<score-partwise>", '<!DOCTYPE a [<!ENTITY x "y"><!ENTITY z "&x;&x;">]><score-partwise>', "entity 'x'"),
        ("<score-partwise>", '<!DOCTYPE a [<!ENTITY x SYSTEM "other.txt">]><score-partwise>', "entity 'x'"),
        ("</part>", "", "not well-formed XML: mismatched tag"),
        ("score-partwise", "html", "its root is <html>"),
        ("score-partwise", "opus", "only lists other files"),
        ("<step>C", "<step>Q", "of Flute is damaged: in bar 1, its <step> is 'Q'"),
        ("<divisions>4", "<divisions>0", "of Flute is damaged"),
        ("<duration>16", "<duration>many", "of Flute is damaged"),
        ("<duration>16", "<duration>nan", "<duration> is 'nan', not a number"),
        ("<duration>16", "<duration>1600000", "hours"),
        ("<octave>4", "<octave>9", "no notes but notes outside"),
        ("</measure>", '<barline><repeat direction="backward" times="999999999"/></barline></measure>', "the limit"),
    ],
)
def test_refuses_in_one_line_with_the_cause(tmp_path, old, new, cause):
    path = write_musicxml(tmp_path / "piece.xml", {"Flute": [note(60, 4)]})
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"piece.xml: .*{cause}") as caught:
        read_score(path)
    assert "\n" not in str(caught.value)


def test_a_document_type_is_not_read(tmp_path):
    (tmp_path / "own.dtd").write_text('<!ENTITY name "Oboe">')
    path = write_musicxml(tmp_path / "piece.xml", {"Flute&name;": [note(60, 4)]})
    path.write_text(f'<!DOCTYPE score-partwise SYSTEM "{tmp_path / "own.dtd"}">{path.read_text()}')
    assert read_score(path).names == ("Flute",)


def test_an_archive_is_limited_by_its_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(musicxml_document, "MAX_SCORE_BYTES", 1 << 20)
    with zipfile.ZipFile(tmp_path / "a.mxl", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.xml", " " * (2 << 20))
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read_score(tmp_path / "a.mxl")
    (tmp_path / "b.mxl").write_bytes((tmp_path / "a.mxl").read_bytes()[:200])
    with pytest.raises(InputError, match="archive is damaged"):
        read_score(tmp_path / "b.mxl")


def test_the_files_of_other_programs_open(shared):
    refused = {}
    for path in sorted((shared / "musicxml").glob("*/*")):
        try:
            with warnings.catch_warnings(action="ignore", category=CwasWarning):
                assert read_score(path).notes
        except InputError as error:
            if b"<pitch" in path.read_bytes():
                refused[path.name] = str(error)
    assert list(refused) == ["32ad-Notations5.musicxml"] and "mismatched tag" in refused["32ad-Notations5.musicxml"]
