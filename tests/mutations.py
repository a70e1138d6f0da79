"""Damage files at random, and hold a reader to giving a result or a CwasError.

CWAS_FUZZ=100 makes each test try a hundred times as many files, beginning with the same ones.
"""

import json
import os
import random
import re
import tracemalloc
import warnings

from cwas import CwasError, CwasWarning

SCALE = float(os.environ.get("CWAS_FUZZ", 1))
MOST_BYTES = 300 << 20  # that a reader may take for a file of some kilobytes
WORDS = [0, 1, 2, 0x7F, 0x80, 0xFF, 0x7FFF, 0xFFFF, 1 << 24, (1 << 31) - 1, 1 << 31, (1 << 32) - 1, (1 << 63) - 1]
NUMBERS = [0, -1, 1, 2, 0.5, 1e-300, 127, 128, 21600, 10**6, 10**12, 10**30, 1e308, -1e308, float("nan"), float("inf")]
VALUES = [*NUMBERS, 10**400, None, True, "", "x", "../x", "1", "\ud800", "a\nb", [], [[]], [0], [0, 1, 2], {}, {"x": 0}]


def in_bytes(data, draw):
    """Half the changes fall in the first bytes, where the headers are."""
    data = bytearray(data)
    for _ in range(draw.choice([1, 1, 2, 5])):
        place = draw.randrange(min(len(data), draw.choice([64, 512, len(data), len(data)])) + 1)
        size, other = draw.choice([1, 2, 4, 8, 40, 1000]), draw.randrange(len(data) + 1)
        width = min(size, 8)
        word = (draw.choice(WORDS) % (1 << 8 * width)).to_bytes(width, draw.choice(["little", "big"]))
        stop, new = draw.choice(
            [
                (place + 1, draw.randbytes(1)),
                (place + width, word),
                (place + width, word),
                (place + size, draw.randbytes(size)),
                (place + size, b""),
                (place, data[other : other + size]),
                (len(data), b""),
            ]
        )
        data[place:stop] = new
    return bytes(data)


def in_text(data, draw):
    """Numbers, words and whole lines or elements change, so that most files get past the first check."""
    if draw.random() < 0.15:
        return in_bytes(data, draw)
    for _ in range(draw.choice([1, 1, 2, 5])):
        pattern = draw.choice(
            [rb"-?\d[\d.]*", rb"-?\d[\d.]*", rb"\w+", rb"(?s)<([\w-]+)[^<>]*>.*?</\1>|<[^<>]*/>|.*?\n"]
        )
        if found := [*re.compile(pattern).finditer(data, draw.randrange(len(data) // 2 + 1))]:
            one, other = draw.choice(found), draw.choice(found)
            new = draw.choice([b"", other[0], one[0] * 2, *[str(draw.choice(NUMBERS)).encode()] * 2])
            data = data[: one.start()] + new + data[one.end() :]
    return data


def in_json(data, draw):
    """One value is replaced or left out."""
    if draw.random() < 0.15:
        return in_bytes(data, draw)
    root, places = [json.loads(data)], []
    waiting = [root]
    for node in waiting:
        for key in list(node) if isinstance(node, dict) else range(min(len(node), 3)):
            places.append((node, key))
            waiting += [node[key]] if isinstance(node[key], dict | list) else []
    node, key = draw.choice(places)
    node[key] = draw.choice(VALUES)
    if node is not root and draw.random() < 0.15:
        del node[key]
    return json.dumps(root[0]).encode()


def fuzz(path, mutate, read, rounds):
    """`read` gets `path` with one mutation of its present content after another. A failure leaves the file there."""
    original = path.read_bytes()
    read(path)
    tracemalloc.start()
    try:
        for seed in range(round(rounds * SCALE)):
            path.write_bytes(mutate(original, random.Random(seed)))
            attempt(read, path, seed)
    finally:
        tracemalloc.stop()


def attempt(read, path, seed):
    try:
        with warnings.catch_warnings(action="ignore", category=CwasWarning):
            read(path)
    except CwasError as error:
        assert str(path.parent) in str(error) and "\n" not in str(error), f"seed {seed}: {error}"
    except Exception as error:
        raise AssertionError(f"seed {seed}") from error
    assert tracemalloc.get_traced_memory()[1] < MOST_BYTES, f"seed {seed}"
