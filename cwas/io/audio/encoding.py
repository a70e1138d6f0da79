"""Write sound in any of the formats that declare an output."""

from __future__ import annotations

import io
import math
import os
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cwas.core.errors import OptionError, OutputError
from cwas.core.placement import NOWHERE, Placement
from cwas.io.atomic import uninterrupted
from cwas.io.audio.format import MARK, Content, Output, Tags
from cwas.io.audio.formats import FORMATS

if TYPE_CHECKING:
    import numpy as np

DEFAULT_FORMAT = "wav"
OUTPUTS: dict[str, Output] = {
    name: output for name in (DEFAULT_FORMAT, *FORMATS) if (output := FORMATS[name].output) is not None
}
SUBTYPES = {name: output.subtypes for name, output in OUTPUTS.items()}
FEWEST_STEPS = 32  # of an integer format under the peak: -60 dB at 16 bits
LOSSY_CEILING = 0.89  # -1 dB: a lossy decoder overshoots, and players clip what it gives


@dataclass(frozen=True)
class Encoding:
    """A format and a sample width, checked."""

    format: str = DEFAULT_FORMAT
    bits: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.format, str) or self.format not in SUBTYPES:
            raise OptionError(f"format must be one of {', '.join(SUBTYPES)}, not {self.format!r}")
        widths = list(SUBTYPES[self.format])
        if self.bits is None:
            object.__setattr__(self, "bits", widths[0])
        elif widths == [None]:
            lossless = " and ".join(name for name, subtypes in SUBTYPES.items() if None not in subtypes)
            raise OptionError(f"bits belongs to {lossless}; {self.format} has no sample width")
        elif self.bits not in widths:
            choices = " or ".join(map(str, reversed(widths)))
            raise OptionError(f"bits must be {choices} for {self.format}, not {self.bits!r}")

    @property
    def lossy(self) -> bool:
        return self.bits is None

    def check(self, label: str, rate: int, channels: int) -> None:
        """Refuse audio that the format cannot hold: stems are never resampled or mixed down."""
        if cause := OUTPUTS[self.format].cannot_hold(rate, channels):
            raise OutputError(f"{label}: {self.format} cannot hold {cause}; choose another format, such as wav")

    def gain(self, lowest: float, highest: float) -> float:
        """The gain in dB, 0 or less and in steps of 0.01, with which samples between two extremes do not clip."""
        if self.bits == 32:
            return 0.0
        if self.bits is None:
            excess = max(-lowest, highest) / LOSSY_CEILING
        else:
            excess = max(-lowest, highest / (1 - 2.0 ** (1 - self.bits)))
        return -math.ceil(2000 * math.log10(excess)) / 100 if excess > 1 else 0.0

    def too_coarse(self, peak: float) -> bool:
        """Whether sound with this peak drowns in the rounding to integers."""
        return self.bits in (16, 24) and 0 < peak * 2 ** (self.bits - 1) < FEWEST_STEPS

    def least_bytes(self, samples: int) -> int:
        """The disk space that this many samples are sure to need."""
        return 0 if OUTPUTS[self.format].compressed else samples * (self.bits or 0) // 8

    def write(
        self,
        path: Path,
        chunks: Iterable[np.ndarray],
        rate: int,
        channels: int,
        length: int,
        placement: Placement = NOWHERE,
        tags: Tags | None = None,
    ) -> None:
        """Write float32 chunks of (samples, channels), `length` samples in all, which `gain` has made fit."""
        import soundfile

        plan = OUTPUTS[self.format].plan(Content(rate, channels, length, self.bits and int(self.bits), placement, tags))
        options = {"format": plan.container, **(plan.options or {})}
        with _Sink(path, "w+") as sink:
            sink.write(plan.header)
            sink.origin = len(plan.header)
            # libsndfile calls back into Python, where an exception would be printed and lost.
            with ExitStack() as cleanup:
                with uninterrupted():
                    subtype = SUBTYPES[self.format][self.bits]
                    sound = soundfile.SoundFile(sink, "w", rate, channels, subtype, **options)
                    cleanup.callback(uninterrupted()(sound.close))
                    if plan.comment:
                        sound.comment = plan.comment
                for chunk in chunks:
                    ordered = chunk[:, plan.order] if plan.order else chunk
                    with uninterrupted():
                        sound.write(self._quantised(plan.gain * ordered))
                    sink.check()
            if plan.finish:
                plan.finish(sink)
            sink.check()
            os.fsync(sink.fileno())

    def _quantised(self, chunk: np.ndarray) -> np.ndarray:
        """Round here: libsndfile scales floats in a way that does not give 16-bit input back exactly."""
        if self.bits is None or self.bits == 32:
            return chunk
        steps = 2 ** (self.bits - 1)
        return (chunk * steps).round().clip(-steps, steps - 1).astype("int32") << 32 - self.bits


class _Sink(io.FileIO):
    """A file that keeps a failed write for `check`: libsndfile's encoders ignore one, or lose its cause."""

    error: OSError | None = None
    origin = 0  # the byte that counts as its first

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return super().seek(offset + self.origin * (whence == os.SEEK_SET), whence) - self.origin

    def tell(self) -> int:
        return super().tell() - self.origin

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(data)

    def check(self) -> None:
        if self.error is not None:
            raise self.error


def is_marked(path: Path) -> bool:
    """Whether cwas wrote this sound file. The comment lies in the header, or in an MP3's closing tag."""
    with open(path, "rb") as file:
        head = file.read(1024)
        file.seek(max(file.seek(0, os.SEEK_END) - 128, 0))
        return MARK.encode() in head + file.read()
