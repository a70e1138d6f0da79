import zipfile

import numpy as np
import pytest
from mido import Message, MetaMessage
from mutations import fuzz, in_bytes, in_text
from scores import played, write_musicxml, write_song, xml_attributes, xml_notations, xml_note, xml_sign

from cwas import CwasError
from cwas.io.scores import read_score
from cwas.io.scores.pitches import read_pitches

TABLES = {
    "contours.csv": "time,violin,viola\n" + "".join(f"{n / 100},{440 + n},{220 * (n > 5)}\n" for n in range(20)),
    "tracker.csv": "time,frequency,confidence\n" + "".join(f"{n / 100},330.5,0.{n}\n" for n in range(20)),
    "notes.csv": "part;note;start;end\noboe;A4;0,1;1\noboe;C#5;1,1;2\nhorn;F3;0;2\n",
    "bends.csv": "start_time_s,end_time_s,pitch_midi,velocity,pitch_bend\n0.1,1.0,69,80,1,1,2\n1.1,2.0,72,80,1,0\n",
    "labels.txt": "0.1\t1.0\tA4\n1.1\t2.0\tC5\n",
    "glide.PitchTier": 'File type = "ooTextFile"\nObject class = "PitchTier"\n\nxmin = 0\nxmax = 2\npoints: size = 2\n'
    + "".join(f"points [{n}]:\n number = {n}\n value = {330 * n}\n" for n in (1, 2)),
}


def checked(reader):
    def read(path):
        for note in reader(path).notes:
            assert note.start <= note.end < np.inf and np.isfinite(note.contour).all() and note.contour.min() > 0

    return read


def sheet(path):
    metronome = "<metronome><beat-unit>quarter</beat-unit><per-minute>90</per-minute></metronome>"
    tied = [xml_note(67, 2, f'<tie type="{way}"/>') for way in ("start", "stop")]
    chord = xml_note(60, 4, "<voice>1</voice><staff>1</staff>") + xml_note(
        64, 4, xml_notations("<arpeggiate/>"), before="<chord/>"
    )
    trill = xml_note(69, 0, before="<grace/>") + xml_note(71, 4, xml_notations("<ornaments><trill-mark/></ornaments>"))
    second = "<backup><duration>16</duration></backup><forward><duration>8</duration></forward>" + xml_note(48, 2)
    bars = [
        xml_sign(metronome) + xml_sign("|:") + xml_sign("<segno/>") + chord + second,
        xml_sign("[1") + "".join(tied) + xml_sign("1]") + '<barline><repeat direction="backward" times="3"/></barline>',
        xml_sign("[2") + xml_sign('<sound tempo="120"/>') + trill + xml_sign("Fine") + xml_sign("2]"),
        xml_attributes('<measure-style><measure-repeat type="start">1</measure-repeat></measure-style>')
        + xml_note(None, 4)
        + xml_sign("D.S. al Fine"),
    ]
    shifted = (
        "<key><fifths>2</fifths></key><transpose><chromatic>-2</chromatic><octave-change>1</octave-change></transpose>"
    )
    listed = '<midi-instrument id="I"><midi-channel>1</midi-channel><midi-program>72</midi-program></midi-instrument>'
    return write_musicxml(
        path, {"clarinet": bars, "piano": bars}, 1, (4, 4), {"clarinet": shifted}, {"clarinet": listed}
    )


def test_midi(tmp_path):
    controls = [(0, Message("control_change", control=n, value=v)) for n, v in [(101, 0), (100, 0), (6, 12), (64, 127)]]
    first = [(0, MetaMessage("set_tempo", tempo=400_000)), (0, MetaMessage("time_signature", numerator=3))]
    first += [(0, Message("sysex", data=[0x41, 0x10, 0x42, 0x12, 0x40, 0x11, 0x15, 0x02, 0x18]))]
    violin = [(0, MetaMessage("track_name", name="violin")), (0, MetaMessage("midi_port", port=1)), *controls]
    violin += [(0, Message("program_change", program=40)), (300, Message("pitchwheel", pitch=900))]
    write_song(tmp_path / "song.mid", first, violin + played(69, 0, 500) + played(71, 500, 900), played(50, 0, 900, 2))
    fuzz(tmp_path / "song.mid", in_bytes, checked(read_score), 300)


def test_musicxml(tmp_path):
    fuzz(sheet(tmp_path / "duet.musicxml"), in_text, checked(read_score), 100)


def test_packed_musicxml(tmp_path):
    with zipfile.ZipFile(tmp_path / "duet.mxl", "w", zipfile.ZIP_DEFLATED) as archive:
        container = '<container><rootfiles><rootfile full-path="duet.xml"/></rootfiles></container>'
        archive.writestr(zipfile.ZipInfo("META-INF/container.xml"), container)
        archive.writestr(zipfile.ZipInfo("duet.xml"), sheet(tmp_path / "duet.xml").read_bytes(), zipfile.ZIP_DEFLATED)
    fuzz(tmp_path / "duet.mxl", in_bytes, checked(read_score), 100)


@pytest.mark.parametrize("name", TABLES)
def test_tables(tmp_path, name):
    (tmp_path / name).write_text(TABLES[name])
    fuzz(tmp_path / name, in_text, checked(read_pitches), 40)


def test_a_time_far_before_the_start_is_refused(tmp_path):
    (tmp_path / "early.txt").write_text("0.1\t1.0\tA4\n-1e308")
    with pytest.raises(CwasError, match="early.txt: its times begin at"):
        read_pitches(tmp_path / "early.txt")


def test_a_pitch_tier_counts_seconds_however_far_apart_its_points_are(tmp_path):
    (tmp_path / "long.PitchTier").write_text(TABLES["glide.PitchTier"].replace("number = 2", "number = 22"))
    assert read_pitches(tmp_path / "long.PitchTier").notes[-1].end == pytest.approx(22, abs=0.02)
