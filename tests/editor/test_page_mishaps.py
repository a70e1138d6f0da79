"""Hasty hands, slow edits, second tabs and wrong input: an edit does what the user saw, or nothing."""

import json

import mido
import soundfile
from duets import HIGH, LOW, RATE, SWAP, players, swapped
from editor_client import edit
from editor_tab import names, present, slow
from sounds import contour, snr, tone

import cwas

PLANTED = [LOW[:SWAP] + HIGH[SWAP:], HIGH[:SWAP] + LOW[SWAP:]]


def test_a_double_click_on_a_dialogs_button_does_not_reach_the_roll(visit, server):
    tab = visit(server).ready()
    for key, button in [("e", "#cancel"), ("e", "#accept")]:
        tab.press(key)
        place = tab.middle(button)
        tab.click(place, times=2)
        tab.ready()
        assert tab.js("document.elementFromPoint(...arguments).id", *place) == "roll"
    tab.click("#download")
    tab.click("#accept", times=2)
    assert tab.ready().inside("player.time") == server.session.revision == 0
    tab.click(tab.at(0.2, 60), times=2)
    tab.says("Added C4")


def test_keys_that_follow_a_slow_edit_go_to_the_note_that_it_makes(visit, server):
    tab = visit(server).ready()
    tab.click(tab.at(2.5, LOW[2]))
    with slow(server):
        tab.drag(tab.at(0.1, 60), tab.at(1, 60), holding=["Alt"])
        tab.press("2", "Shift+A", "Enter", "s", "ArrowLeft", "3")
    tab.says("to part 3")
    assert present(server) == [PLANTED[0], [HIGH[0], 60, *PLANTED[1][1:]], [60]]


def test_a_note_that_is_clicked_while_moves_are_applied_stays_selected(visit, serve, tmp_path):
    server = serve(swapped(HIGH, LOW).save(tmp_path / "duet"))
    edit(server.url, "move_notes", notes=[SWAP], part=1)
    tab = visit(server).ready()
    with slow(server):
        tab.press("r")
        tab.click(tab.at(0.5, HIGH[0]))
    assert "selected" not in tab.shows("#message", "more notes")
    tab.press("Delete")
    tab.says("Deleted F#4")


def test_a_failed_edit_takes_those_behind_it_along_and_says_so(visit, server):
    tab = visit(server).ready()
    with slow(server):
        tab.press("ArrowRight", "g", "7", "Control+z")
    tab.complains("There is no part 7. Left out with it: the 1 command that followed.")
    assert server.session.revision == 1
    assert tab.box("#problem")["top"] >= tab.box("#roll")["bottom"]
    tab.click("#problem button")
    assert not tab.texts("#problem")


def test_among_four_parts_a_doubt_swaps_the_two_that_it_names(visit, serve, result):
    document = json.loads((result / "separation.json").read_bytes())
    document["sources"][0]["notes"][SWAP].update(part_confidence=1, rival=None)  # so only the oboe's get selected
    document["sources"][1]["notes"][SWAP + 1].update(part_confidence=0.55, rival=0)
    (result / "separation.json").write_text(json.dumps(document))
    server = serve(result)
    for name in ("horn", "tuba"):
        edit(server.url, "add_part", name=name)
    tab = visit(server).ready()
    tab.press("n")
    tab.click(tab.at(SWAP))
    tab.press("x")
    assert tab.each("#dialog select", "value") == ["0", "1"]
    tab.press("Escape", "Home", "n", "x")
    tab.says("Swapped cello and oboe from 0:02.00 on")
    assert present(server) == [LOW, HIGH, [], []]


def test_a_dialog_keeps_to_its_part_while_another_tab_merges(visit, server):
    edit(server.url, "add_part", name="horn")
    tab = visit(server).ready()
    tab.press("2", "F2")
    edit(server.url, "merge_parts", part=0, into=2)
    tab.says("changed in another tab")
    tab.answer(Name="flute")
    tab.says("Part 1 is now flute")
    tab.press("F2")
    edit(server.url, "merge_parts", part=0, into=1)
    tab.says("changed in another tab")
    tab.answer(Name="piccolo")
    tab.shows("#mistake", "That part is gone")
    assert names(server) == ["horn"] and tab.each(tab.field("Name"), "value") == ["piccolo"]


def test_mute_stays_with_its_part_through_other_edits_into_the_export(visit, server, result):
    tab = visit(server).ready()
    tab.click('[aria-label="Mute oboe"]')
    tab.press("Shift+A", "Enter")
    tab.says("Added part 3")
    tab.press("Shift+J")
    tab.answer(Merge=0, into=2)
    tab.says("Merged cello into part 3")
    assert tab.each('#parts [aria-pressed="true"]', "ariaLabel") == ["Mute oboe"]
    tab.press("e")
    tab.answer(Export="mix")
    tab.shows("#exported", "mix.wav")
    assert snr(players()[0, :RATE], soundfile.read(result / "edited" / "mix.wav")[0][:RATE]) > 20


def test_swap_and_split_act_where_the_user_pointed_last_and_join_wants_neighbours(visit, server):
    tab = visit(server).ready()
    tab.click(tab.at(0.5, LOW[0]))
    tab.click(tab.at(SWAP))
    tab.press("x")
    tab.says("Swapped")
    assert present(server) == [LOW, HIGH]
    tab.drag(tab.at(0), tab.at(2))  # a loop, which keeps the playhead off the note
    tab.press("Space")
    tab.click(tab.at(6.2, LOW[6]))
    tab.press("s")
    tab.says("Split F3 at 0:03.1")
    tab.press("Space")
    for beat, key, complaint in [(1.5, HIGH[1], "in different parts"), (5.5, LOW[5], "2.0 s apart")]:
        tab.click(tab.at(0.5, LOW[0]))
        tab.click(tab.at(beat, key), holding=["Shift"])
        tab.press("j")
        tab.complains(complaint)
    assert server.session.revision == 2


def test_an_instrument_is_corrected_for_the_midi_file_and_no_name_is_given_twice(visit, server, result):
    tab = visit(server).ready()
    tab.command("rename")
    tab.answer(Name="Oboe", Instrument="bassoon")
    tab.shows("#mistake", "Part 2 has this name already")
    tab.answer(Name="low")
    tab.says("Part 1 is now low, played on bassoon")
    tab.press("e")
    tab.answer(Export="midi")
    tab.shows("#exported", "notes.mid")
    track = mido.MidiFile(result / "edited" / "notes.mid").tracks[1]
    assert (track.name, [message.program for message in track if message.type == "program_change"]) == ("low", [70])


def test_wrong_input_is_answered_in_its_dialog_which_keeps_the_typing(visit, server):
    tab = visit(server).ready()
    tab.press("a")
    for fields, mistake in [
        ({"Note": "C9", "Start": "9", "End": "x"}, "Give a note from A0 to A7"),
        ({"Note": "c4"}, "The recording ends at 0:04.00"),
        ({"Start": "1,5"}, "Write a time as"),
        ({"End": "1"}, "must end after it starts"),
    ]:
        tab.answer(**fields)
        tab.shows("#mistake", mistake)
    assert tab.each("#dialog input", "value") == ["c4", "1,5", "1"]
    tab.press("Escape", "Shift+J")
    tab.answer(Merge=1, into=1)
    tab.shows("#mistake", "two different parts")
    assert server.session.revision == 0


def test_a_finished_export_leaves_an_open_dialog_alone_and_remarks_on_silence(visit, server):
    tab = visit(server).ready()
    tab.press("o", "u", "e")
    with slow(server, "export"):
        tab.answer(Export="mix")
        tab.press("F2", *"bass")
    tab.shows("#remark", "The mix is silent")
    tab.press("Enter")
    tab.says("Part 1 is now bass")
    tab.press("Escape")
    assert not tab.texts("#exported")


def test_only_formats_that_can_hold_the_recording_are_offered(visit, serve, tmp_path):
    result = cwas.separate(tone(69, 0.3, 96_000), 96_000, method="cam", pitches=[contour([69], 0.3)])
    tab = visit(serve(result.save(tmp_path / "high"))).ready()
    tab.press("e")
    assert tab.each(f"{tab.field('Sound as')} option", "value") == ["wav", "flac", "ogg"]
