"""How good a stem is expected to be, in words."""

DOUBTFUL_DB = 8.0  # expected SNR below which a source has a doubt
# Each word holds below its SNR in dB. Other players are loud in a poor stem, plain in a fair one, faint in a good one.
GRADES = {"poor": DOUBTFUL_DB, "fair": 13.0, "good": 20.0, "excellent": float("inf")}


def grade(expected_snr: float | None) -> str | None:
    return None if expected_snr is None else next(word for word, below in GRADES.items() if expected_snr < below)
