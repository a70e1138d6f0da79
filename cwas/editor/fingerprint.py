"""What a history knows its result by: the notes, which its steps name by number, and the sound that they add up to.

Both are compared with some slack, so that it outlives a run whose last bits differ, and stems in another format.
"""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from cwas.editing.arrangement import Original
from cwas.io.store.manifest import REPORT, Document

PROBES, PROBE_SAMPLES = 32, 32
SLACK = (0.5, 0.005, 0.005, 2.0)  # in a note's part, in its start and end in seconds, and in cents
SOUND_SLACK = 0.05  # of the amplitude: more than a lossy format takes


def fingerprint(original: Original) -> Document:
    mixture = original.mixture
    starts = ((2 * probe + 1) * mixture.length // (2 * PROBES) for probe in range(PROBES))
    sound = np.hstack([mixture.read(start, start + PROBE_SAMPLES) for start in starts])
    return {
        "shape": [mixture.rate, mixture.channels, mixture.length, len(original.lines)],
        "notes": [
            [part, round(float(note.start), 4), round(float(note.end), 4), round(1200 * float(np.log2(note.hz)), 1)]
            for part, line in enumerate(original.lines)
            for note in line.notes
        ],
        "sound": [float(f"{sample:.4g}") for sample in sound.ravel()],
    }


def matches(stored: Any, own: Document) -> bool:
    """Whether a fingerprint from a file, which may be anything, is of the same result as `own`."""
    try:
        notes, sound = (np.array(stored[key], float) - own[key] for key in ("notes", "sound"))
        same_notes = len(stored["notes"]) == len(own["notes"]) and (np.abs(notes.reshape(-1, 4)) <= SLACK).all()
        same_sound = np.abs(sound).sum() <= SOUND_SLACK * np.abs(own["sound"]).sum()
        return bool(stored["shape"] == own["shape"] and same_notes and same_sound)
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return False


def history_names(manifest: bytes) -> list[str]:
    """The name of a new history, and then others that one without a fingerprint may have.

    Such an early one is known only by the digest of ``separation.json``, whose line ends and report do not matter.
    """
    report, following = f'  "report": "{REPORT}",\n'.encode(), b'  "rate": '
    plain = manifest.replace(b"\r\n", b"\n").replace(report, b"")
    texts = [plain, plain.replace(b"\n" + following, b"\n" + report + following, 1)]
    texts = [manifest, *texts, *(text.replace(b"\n", b"\r\n") for text in texts)]
    return [history_name(text) for text in texts]


def history_name(content: bytes) -> str:
    return f"history-{hashlib.sha256(content).hexdigest()[:8]}.sqlite"
