from cwas.core.note_event import NoteEvent
from cwas.parts.registers import assign

LOW = [NoteEvent.steady(0, 1, 200), NoteEvent.steady(1, 2, 220), NoteEvent.steady(3, 4, 250)]
HIGH = [NoteEvent.steady(0, 2, 400), NoteEvent.steady(2, 3, 380)]


def test_lines_keep_their_order_and_their_register_while_one_rests():
    assert assign([*HIGH, *LOW], None) == ([LOW, HIGH], [])


def test_a_brief_extra_note_adds_no_part_unless_it_is_asked_for():
    extra = NoteEvent.steady(0.2, 0.5, 900)
    assert assign([*LOW, *HIGH, extra], None) == ([LOW, HIGH], [extra])
    assert assign([*LOW, *HIGH, extra], 3) == ([LOW, HIGH, [extra]], [])


def test_no_notes_make_no_parts():
    assert assign([], 2) == ([], [])
