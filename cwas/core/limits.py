"""How much cwas takes on. Anything larger is refused before memory is allocated for it."""

from cwas.core.errors import InputError

MIN_RATE = 4_000  # Hz
MAX_RATE = 384_000  # Hz
MAX_CHANNELS = 32
MAX_SECONDS = 6 * 3600
LONG_SECONDS = 180  # from which a recording counts as long; nothing is refused for that
MAX_SOURCES = 64
MAX_SCORE_BYTES = 64 << 20  # of MusicXML, also once unpacked; a symphony takes about 20 MB
MAX_SCORE_NOTES = 300_000  # with the repeats written out; likewise of bars
MAX_DIVISIONS = 1024  # per octave
MAX_SAMPLES = 1 << 27  # in an analysis, over all channels and with the padding: 25 minutes of stereo at 44.1 kHz
MAX_MATRIX = 1 << 30  # values in a matrix of coefficients or magnitudes: 8 GiB if complex
LARGEST_SAMPLE = 1e30  # sums of samples must stay inside float32
MAX_GAIN_DB = 600.0  # takes full scale to LARGEST_SAMPLE
LOWEST_HZ = 27.0  # just under A0, the lowest note of a piano
HIGHEST_HZ = 4_400.0  # just over C8, its highest


def check_recording(label: str, rate: float, channels: int, length: int) -> None:
    """Refuse audio of `length` samples per channel that lies past the limits."""
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(f"{label}: the sample rate is {rate:.10g} Hz; cwas takes {MIN_RATE} to {MAX_RATE} Hz")
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{label}: it has {channels} channels; cwas takes 1 to {MAX_CHANNELS}")
    if length > MAX_SECONDS * rate:
        minutes, seconds = divmod(int(-(-length // rate)), 60)  # upwards, or it might seem to be within the limit
        lasts = f"{minutes // 60} h {minutes % 60} min {seconds} s"
        raise InputError(f"{label}: it lasts {lasts}; cwas takes up to {MAX_SECONDS // 3600} hours")
