"""A bank of narrow fourth-order gammatone filters, with phase-corrected outputs that add up to the input.

Filtering forwards and then backwards in time leaves a filter's squared magnitude and no delay. That is applied
to one FFT of the signal, and each band comes out as a complex baseband at a low rate of its own.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from cwas.core.note_event import Clip

BANDS = 128
LOWEST_HZ, HIGHEST_HZ = 50.0, 8000.0
BANDWIDTH = 1.019 / 4  # the gammatone's b, in ERBs
HOP_SECONDS = 0.01
SPAN = 12  # times b that a baseband covers; the response is 60 dB down at its edges
LEAST_DENSITY = 8  # samples per hop, which leaves room for the sidebands of a mask
GUARD_HOPS = 25  # of silence after the signal, so that its end does not ring into its start
MARGIN_HOPS = 3  # around a masked stretch, for the same reason
LEAST_RESPONSE = 0.5  # the summed response is made flat where it is above this: between the outer bands


def erb_rate(hz: np.ndarray | float) -> np.ndarray:
    """How many equivalent rectangular bandwidths lie below a frequency."""
    return 21.4 * np.log10(0.00437 * np.asarray(hz) + 1)


class Gammatone:
    """The bands of (channels, samples) audio, those above the Nyquist frequency left out.

    `basebands[n]` is (channels, frames, density): band n's analytic signal, moved down by `carriers[n]` Hz, in
    rows of one `hop` each. Frame m is centred on the start of row m, at `times[m]`.
    """

    def __init__(self, audio: np.ndarray, rate: int) -> None:
        self._length = audio.shape[1]
        self.hop = fft.next_fast_len(round(HOP_SECONDS * rate))
        self.frame_rate = rate / self.hop
        frames = fft.next_fast_len(self._length // self.hop + GUARD_HOPS)
        self.times = np.arange(frames) / self.frame_rate
        centres = (10 ** (np.linspace(erb_rate(LOWEST_HZ), erb_rate(HIGHEST_HZ), BANDS) / 21.4) - 1) / 0.00437
        self.centres = centres[centres < rate / 2]
        widths = BANDWIDTH * (24.7 + 0.108 * self.centres)
        # Carriers are multiples of the frame rate, so that they fall on a bin of the FFT of any run of frames.
        self._carriers = np.rint(self.centres / self.frame_rate).astype(int)
        self._densities = np.maximum(4 * np.ceil(SPAN * widths / self.frame_rate / 4).astype(int), LEAST_DENSITY)
        self.carriers = self._carriers * self.frame_rate

        spectrum = fft.rfft(audio, frames * self.hop, norm="forward")
        places = [self._place(band, frames) for band in range(len(self.centres))]
        total, responses = np.zeros(spectrum.shape[1]), []
        for centre, width, (bins, _) in zip(self.centres, widths, places):
            offsets = (np.arange(bins.start, bins.stop) * self.frame_rate / frames - centre) / width
            responses.append(np.square(np.square(1 / (1 + offsets**2))))
            total[bins] += responses[-1]
        spectrum /= np.maximum(total, LEAST_RESPONSE).astype(np.float32)
        self.basebands = []
        for response, density, (bins, inside) in zip(responses, self._densities, places):
            band = np.zeros((len(audio), frames * density), np.complex64)
            band[:, inside] = spectrum[:, bins] * response
            self.basebands.append(fft.ifft(fft.ifftshift(band, 1), norm="forward").reshape(len(audio), frames, -1))

    def _place(self, band: int, frames: int) -> tuple[slice, slice]:
        """A band's bins in the FFT of so many frames, and where they lie in its own centred spectrum."""
        low = (self._carriers[band] - self._densities[band] // 2) * frames
        first, last = max(low, 0), min(low + self._densities[band] * frames, frames * self.hop // 2 + 1)
        return slice(first, last), slice(first - low, last - low)

    def synthesize(self, mask: np.ndarray, first: int = 0) -> Clip:
        """The sound under a (bands, frames) mask that starts at frame `first`, each unit a raised cosine."""
        frames = fft.next_fast_len(mask.shape[1] + 2 * MARGIN_HOPS)
        start = first - MARGIN_HOPS
        gains = np.zeros((len(mask), frames + 1), np.float32)
        gains[:, MARGIN_HOPS : MARGIN_HOPS + mask.shape[1]] = mask
        rows = np.arange(start, start + frames) % len(self.times)
        channels = len(self.basebands[0])
        spectrum = np.zeros((channels, frames * self.hop // 2 + 1), np.complex64)
        for density in np.unique(self._densities):
            bands = np.flatnonzero((self._densities == density) & mask.any(1))
            if not bands.size:
                continue
            rise = np.sin(np.pi / 2 * np.arange(density, dtype=np.float32) / int(density)) ** 2
            weights = gains[bands, :-1, None] * (1 - rise) + gains[bands, 1:, None] * rise
            masked = np.stack([self.basebands[band][:, rows] for band in bands]) * weights[:, None]
            spectra = fft.fftshift(fft.fft(masked.reshape(len(bands), channels, -1), norm="forward"), 2)
            for band, piece in zip(bands.tolist(), spectra):
                bins, inside = self._place(band, frames)
                spectrum[:, bins] += piece[:, inside]
        samples, start = fft.irfft(spectrum, frames * self.hop, norm="forward"), start * self.hop
        return Clip(max(start, 0), samples[:, max(-start, 0) : max(self._length - start, 0)])
