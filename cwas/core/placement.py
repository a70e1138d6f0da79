"""Where a recording belongs in a production. Its stems say the same, so that a workstation can place them."""

from __future__ import annotations

from dataclasses import dataclass, replace

LATEST = (1 << 63) - 1  # samples
SPEAKERS = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()  # noqa: SIM905
USUAL_MASKS = {1: 0x4, 2: 0x3}  # mono and stereo


@dataclass(frozen=True)
class Placement:
    time_reference: int | None = None  # samples from midnight to its first, as in a Broadcast WAV (EBU Tech 3285)
    channel_mask: int | None = None  # a bit for each of `SPEAKERS` that it feeds, as in WAVE_FORMAT_EXTENSIBLE

    def after(self, samples: int) -> Placement:
        """That of a stretch which begins so much later."""
        if self.time_reference is None:
            return self
        return replace(self, time_reference=min(self.time_reference + samples, LATEST))

    def checked(self, channels: int) -> Placement:
        """Without what a file has declared but cannot be so, or goes without saying."""
        time, mask = self.time_reference, self.channel_mask
        possible = mask is not None and 0 < mask < 1 << len(SPEAKERS) and mask.bit_count() <= channels
        possible = possible and mask != USUAL_MASKS.get(channels)
        return Placement(time if time is not None and 0 <= time <= LATEST else None, mask if possible else None)


NOWHERE = Placement()
