"""The order in which a score's signs have its bars played."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple


@dataclass
class Signs:
    """What one bar says of the order. Segnos and codas have names, which may be empty."""

    opens: bool = False  # a final barline comes before it, or the bars are counted anew: a movement may start
    trio: bool = False  # it is headed as the middle of a movement
    forward: bool = False  # a repeated passage starts with it
    times: int = 0  # that the passage which ends with it is played; 0 without a repeat sign
    after_jump: bool = False  # whether that repeat is also taken after a da capo or dal segno
    ending: frozenset[int] = frozenset()  # the numbers of a bracket that starts with it
    ending_stops: bool = False
    segno: str | None = None  # at its start, like the coda
    coda: str | None = None
    da_capo: bool = False  # at its end, like the rest
    dal_segno: str | None = None
    to_coda: str | None = None
    fine: bool = False
    jump_passes: frozenset[int] = frozenset()  # the times through it on which to go back, if not just the first
    leaving_passes: frozenset[int] = frozenset()  # likewise for the coda or the fine, if not after going back


class _Ending(NamedTuple):
    stop: int  # the bar after it
    last: int  # the highest number among it and its alternatives
    after_jump: bool  # whether their repeat is also taken then


def playing_order(bars: Sequence[Signs]) -> Iterator[int]:
    """Indices of the bars. After a da capo or dal segno the last ending is taken, and no repeat unless marked."""
    endings, returns, starts = _endings(bars), _returns(bars), _repeat_starts(bars)
    at, start, turn = 0, 0, 1
    ending: _Ending | None = None  # that is being played
    sent_from: int | None = None  # the bar whose da capo or dal segno is being followed
    followed: Counter[int] = Counter()
    visits: Counter[int] = Counter()
    while at < len(bars):
        bar, again = bars[at], sent_from is not None
        if ending and at == ending.stop:
            start, turn, ending = at, 1, None
        if at in endings:
            if (max(endings[at].last, 2) if again and not endings[at].after_jump else turn) not in bar.ending:
                at = endings[at].stop
                if at not in endings:
                    start, turn = at, 1
                continue
            ending = endings[at]
        if at in starts and at != start:
            start, turn, ending = at, 1, None
        yield at
        visits[at] += 1
        leaving = visits[at] in bar.leaving_passes if bar.leaving_passes else again
        repeating = bar.times and (not again or bar.after_jump)
        target = None
        if leaving and bar.to_coda is not None and (coda := _coda(bars, bar.to_coda, at)) is not None:
            target, sent_from = coda, None
        elif repeating and turn < (max(ending.last, 2) if ending else bar.times):
            at, turn, ending = start, turn + 1, None
            continue
        elif leaving and bar.fine:
            jump = next((own for own in returns if own >= at), at) if sent_from is None else sent_from
            target, sent_from = max(at, jump) + 1, None  # whatever follows is another piece of the set
        elif at in returns and _goes_back(bar, visits[at], followed[at]):
            followed[at] += 1
            target, sent_from = returns[at], at
        elif at == sent_from:
            sent_from = None
        at = at + 1 if target is None else target
        if target is not None or bar.times:
            start, turn, ending = at, 1, None


def _goes_back(bar: Signs, visit: int, followed: int) -> bool:
    """Whether a jump that was `followed` so often is due. Files differ in whether they count a repeat as a visit."""
    if not bar.jump_passes:
        return not followed
    return followed < len(bar.jump_passes) and (visit in bar.jump_passes or followed + 1 in bar.jump_passes)


def _repeat_starts(bars: Sequence[Signs]) -> set[int]:
    """The bars that a repeat goes back to: those with the sign, and the first of a movement unless a repeat is open."""
    starts, is_open = set(), False
    for at, bar in enumerate(bars):
        if bar.forward or (bar.opens and not (is_open or bar.ending or bars[at - 1].fine)):
            starts.add(at)
        is_open = (is_open or bar.forward or bool(bar.ending)) and not bar.times and not bar.ending_stops
    return starts


def _returns(bars: Sequence[Signs]) -> dict[int, int]:
    """The bar that each da capo or dal segno goes back to."""
    returns: dict[int, int] = {}
    opening, settled = 0, False  # once a fine or a way to the coda is passed, the jump must come back through it
    segnos: dict[str, int] = {}
    for at, bar in enumerate(bars):
        if bar.opens and not (settled or bar.trio and at - 1 not in returns) and bar.coda is None:
            opening = at
        if bar.segno is not None and segnos.get(bar.segno, -1) < max([opening, *list(returns)[-1:]]):
            segnos[bar.segno] = at  # a second sign in the same stretch only shows where the jump is made
        settled |= bar.fine or bar.to_coda is not None
        if bar.dal_segno is not None:
            returns[at] = segnos.get(bar.dal_segno, max(segnos.values(), default=opening))
        elif bar.da_capo:
            returns[at] = opening
        settled &= at not in returns
    return returns


def _coda(bars: Sequence[Signs], name: str, at: int) -> int | None:
    """The next bar that has the coda of this name, or else the next to have any."""
    marked = [own for own in range(at + 1, len(bars)) if bars[own].coda is not None]
    return next((own for own in marked if bars[own].coda == name), marked[0] if marked else None)


def _endings(bars: Sequence[Signs]) -> dict[int, _Ending]:
    """Each bracket, by its first bar."""
    starts = [at for at, bar in enumerate(bars) if bar.ending]
    stops: dict[int, int] = {}
    groups: list[list[int]] = []
    for at, following in zip(starts, [*starts[1:], len(bars)]):
        stops[at] = next((n + 1 for n in range(at, following) if bars[n].ending_stops or bars[n].times), at + 1)
        # A bracket is often drawn over only the first bars of an ending.
        if following < len(bars) and bars[following - 1].times and min(bars[following].ending) > min(bars[at].ending):
            stops[at] = following
        if groups and stops[groups[-1][-1]] == at and 1 not in bars[at].ending:
            groups[-1].append(at)
        else:
            groups.append([at])
    lasts = [max(max(bars[at].ending) for at in group) for group in groups]
    again = [any(bar.after_jump for bar in bars[group[0] : stops[group[-1]]]) for group in groups]
    return {at: _Ending(stops[at], last, own) for group, last, own in zip(groups, lasts, again) for at in group}
