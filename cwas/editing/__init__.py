"""Edits of a separation. The methods of `Separation` and ``cwas edit`` both go through `EDITS`."""

from collections.abc import Callable

from cwas.editing import note_edits, part_edits, regrouping
from cwas.editing.arrangement import Arrangement

# Each takes an arrangement, and notes by their numbers, and returns a new arrangement.
EDITS: dict[str, Callable[..., Arrangement]] = {
    "move_notes": part_edits.move_notes,
    "swap_parts": part_edits.swap_parts,
    "add_part": part_edits.add_part,
    "rename_part": part_edits.rename_part,
    "set_instrument": part_edits.set_instrument,
    "merge_parts": part_edits.merge_parts,
    "apply_to_rest": regrouping.apply_to_rest,
    "add_note": note_edits.add_note,
    "delete_notes": note_edits.delete_notes,
    "split_note": note_edits.split_note,
    "join_notes": note_edits.join_notes,
    "repitch_notes": note_edits.repitch_notes,
    "set_gain": note_edits.set_gain,
    "retune_notes": note_edits.retune_notes,
    "delay_notes": note_edits.delay_notes,
    "stretch_notes": note_edits.stretch_notes,
    "scale_vibrato": note_edits.scale_vibrato,
    "scale_drift": note_edits.scale_drift,
}
