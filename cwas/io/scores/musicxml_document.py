"""Open a MusicXML file, plain or compressed, as a tree of the elements that bear on its sound.

Nothing is fetched: expat reads no DTD unless it is asked to, and a file that declares entities is refused.
"""

from __future__ import annotations

import io
import os
import re
import zipfile
import zlib
from collections.abc import Container
from xml.etree.ElementTree import Element, SubElement, TreeBuilder
from xml.parsers import expat

from cwas.core.errors import InputError
from cwas.core.limits import MAX_SCORE_BYTES, MAX_SCORE_NOTES
from cwas.io.text import decode_file, read_bytes

ZIP, CONTAINER = b"PK\x03\x04", "META-INF/container.xml"
ROOTS = ("score-partwise", "score-timewise")
MOST_ELEMENTS = 10 * MAX_SCORE_NOTES  # that are kept
# Layout, lyrics, slurs and the like are most of a file, and the cause of most faults in reading one.
KEPT = frozenset(
    re.findall(
        r"\S+",
        """part-list score-part part-name score-instrument instrument-name midi-instrument midi-channel midi-program
        midi-unpitched part measure attributes divisions key fifths key-step key-alter time beats beat-type clef sign
        transpose chromatic octave-change double staff-details staff-type staff-tuning tuning-step tuning-alter
        tuning-octave capo measure-style measure-repeat beat-repeat slash slash-type slash-dot except-voice
        note grace cue chord pitch step alter octave unpitched rest duration tie instrument voice type notehead staff
        backup forward notations tied arpeggiate glissando slide ornaments trill-mark shake mordent inverted-mordent
        turn inverted-turn delayed-turn delayed-inverted-turn vertical-turn inverted-vertical-turn haydn
        accidental-mark tremolo technical harmonic base-pitch touching-pitch sounding-pitch string fret bend bend-alter
        pre-bend release barline bar-style repeat ending segno coda direction direction-type words offset sound
        metronome beat-unit beat-unit-dot beat-unit-tied per-minute fermata""",
    )
)


def is_musicxml(head: bytes) -> bool:
    if head.startswith(ZIP):
        return CONTAINER.encode() in head or b"recordare.musicxml" in head
    return any(root.encode() in head.replace(b"\0", b"") for root in ROOTS)


def read_document(path: str | os.PathLike[str]) -> Element:
    """The score's root, with its measures inside its parts."""
    label, data = os.fspath(path), read_bytes(path, MAX_SCORE_BYTES)
    root = _parse(label, _unpacked(label, data) if data.startswith(ZIP) else data, KEPT)
    if root.tag == "opus":
        raise InputError(f"{label}: it is a MusicXML opus, which only lists other files; give one of those")
    if root.tag not in ROOTS:
        raise InputError(f"{label}: it is XML, but no MusicXML score: its root is <{root.tag:.40}>")
    return root if root.tag == ROOTS[0] else _partwise(root)


def _unpacked(label: str, data: bytes) -> bytes:
    """The score that an archive's container names, or else its first."""

    def member(name: str) -> bytes:
        entry = archive.getinfo(name)
        if entry.flag_bits & 1:
            raise InputError(f"{label}: the archive is encrypted")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # zipfile bounds no other
            raise InputError(f"{label}: the archive is not compressed with deflate, as MusicXML must be")
        if entry.file_size > MAX_SCORE_BYTES:
            raise InputError(f"{label}: it unpacks to more than {MAX_SCORE_BYTES >> 20} MB, the limit for a score")
        with archive.open(entry) as stream:
            return stream.read(entry.file_size)

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names, listed = archive.namelist(), []
            if CONTAINER in names:
                container = _parse(label, member(CONTAINER), ("rootfiles", "rootfile"))
                listed = [entry.get("full-path", "") for entry in container.iter("rootfile")][:1]
            others = [
                n for n in names if n.lower().endswith((".xml", ".musicxml")) and not n.startswith(("META-", "__"))
            ]
            if scores := [name for name in listed if name in names] or others:
                return member(scores[0])
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError) as error:
        raise InputError(f"{label}: the archive is damaged or cut short: {error}") from error
    raise InputError(f"{label}: the archive holds no MusicXML score")


def _parse(label: str, data: bytes, kept: Container[str]) -> Element:
    builder, parser = TreeBuilder(), expat.ParserCreate()
    skipped = count = 0  # how deep inside an element that is left out; how many were kept

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal skipped, count
        if skipped or (count and tag not in kept):
            skipped += 1
        else:
            count += 1
            builder.start(tag, attributes)
        if count + skipped > MOST_ELEMENTS:
            raise InputError(f"{label}: it has over {MOST_ELEMENTS:,} elements, the limit for a score")

    def end(tag: str) -> None:
        nonlocal skipped
        if skipped:
            skipped -= 1
        else:
            builder.end(tag)

    def refuse_entity(name: str, *details: object) -> None:
        raise InputError(f"{label}: it declares the XML entity {name!r:.40}; cwas expands none, so export it again")

    parser.buffer_text = parser.specified_attributes = True
    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, refuse_entity
    parser.CharacterDataHandler = lambda text: None if skipped or text.isspace() else builder.data(text)
    try:
        parser.Parse(_text(data).lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{label}: it is not well-formed XML: {error}") from error
    return builder.close()


def _text(data: bytes) -> str:
    """As the file declares, which covers more encodings than expat knows; failing that, as its bytes suggest."""
    if declared := re.match(rb"<\?xml[^>]{,80}encoding=[\"'](?!utf|puny|idna|unicode|raw)([\w-]+)", data, re.I):
        try:
            return data.decode(declared[1].decode())
        except (LookupError, UnicodeError):
            pass
    return decode_file(data)[0]


def _partwise(timewise: Element) -> Element:
    root = Element(ROOTS[0])
    root.extend(timewise.findall("part-list"))
    parts: dict[str, Element] = {}
    for measure in timewise.findall("measure"):
        for part in measure.findall("part"):
            if (name := part.get("id", "")) not in parts:
                parts[name] = SubElement(root, "part", id=name)
            SubElement(parts[name], "measure", measure.attrib).extend(part)
    return root
