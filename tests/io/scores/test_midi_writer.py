import mido

from cwas.core.line import Line
from cwas.core.note_event import NoteEvent
from cwas.io.scores.midi_writer import write_midi


def test_a_sixteenth_part_has_its_own_port_and_its_own_sound_also_where_ports_are_ignored(tmp_path):
    played = ["flute", *["oboe"] * 14, "tuba"]
    lines = [Line(f"p{n}", (NoteEvent.steady(1, 2, 220 * 2 ** (n / 12)),), instrument=i) for n, i in enumerate(played)]
    with open(tmp_path / "band.mid", "wb") as stream:
        write_midi(lines, stream)
    song, programs, heard = mido.MidiFile(tmp_path / "band.mid"), {}, []
    places = [
        [m.port if m.is_meta else m.channel for m in t if m.type in ("midi_port", "note_on")] for t in song.tracks
    ]
    assert len({(port, channel) for port, channel in places[1:]}) == 16
    for message in song:
        if message.type == "program_change":
            programs[message.channel] = message.program
        elif message.type == "note_on":
            heard.append(programs[message.channel])
    assert heard == [73, *[68] * 14, 58]
