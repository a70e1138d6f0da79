"""Drums have sound but no notes. No edit takes any of it, or gives them a note."""

import math

import pytest
from duets import HIGH, LOW, SWAP, keys, players, strokes, swapped, with_drums
from sounds import snr

import cwas


@pytest.fixture(scope="module")
def trio():
    return with_drums(swapped())


def test_they_keep_their_sound_and_the_players_get_none_of_it(trio):
    low, high = (source.notes for source in trio.sources[1:])
    fixed = trio.move_notes(low[SWAP], "oboe").apply_to_rest()
    assert keys(fixed) == [[], LOW, HIGH]
    edited = fixed.split_note(low[1], 0.75).repitch_notes(high[2], 0).rename_part("drums", "kit")
    assert min(snr(truth, source.audio) for truth, source in zip(players(), edited.sources[1:])) > 20
    last = edited.merge_parts(1, 2).set_gain(low[0], -math.inf).set_instrument("kit", "drums").sources[0]
    assert (last.name, last.instrument) == ("kit", "drums") and snr(strokes(), last.audio) > 100


@pytest.mark.parametrize(
    "edit",
    [
        lambda trio: trio.move_notes(trio.sources[1].notes, "drums"),
        lambda trio: trio.add_note(0, 1, 2, 440),
        lambda trio: trio.swap_parts(0, 1),
        lambda trio: trio.merge_parts(0, 1),
        lambda trio: trio.merge_parts(1, 0),
        lambda trio: trio.set_instrument(0, "cello"),
        lambda trio: trio.set_instrument(0, None),
        lambda trio: trio.set_instrument(1, "drums"),
    ],
)
def test_they_are_no_pitched_player(trio, edit):
    with pytest.raises(cwas.CwasError, match="takes none|between drums and a pitched"):
        edit(trio)
