"""Draw scenes: arrange an excerpt or a chord, have it played, and record it in a room."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import soxr
from scipy import fft, signal

from cwas.core.instruments import BARS, BOWED, CHORDAL, INSTRUMENTS, NAMES, STRUCK
from cwas.core.units import hz_to_midi
from cwas.training.rendering import bank, rooms, sampler
from cwas.training.rendering.arrangement import Part, accompanist, arrange
from cwas.training.rendering.chords import draw_chord
from cwas.training.rendering.drums import drum_pattern
from cwas.training.rendering.expression import interpret
from cwas.training.rendering.material import Material
from cwas.training.rendering.rooms import DELAY, RATE
from cwas.training.rendering.sampler import Played
from cwas.training.rendering.singing import sing, speak

# Instruments whose recordings may stand in for another's, played at another size.
RELATIVES = {"violin": "viola", "viola": "violin", "bass": "cello", "tuba": "horn"}
MODELLED = dict.fromkeys(BARS, sampler.bars) | dict.fromkeys(("organ", "accordion"), sampler.ranks)
DRUMS = 0.15  # share of the excerpts with a drummer
SECTIONS = 0.3  # share of the sung excerpts with several singers to a part
RARE = 0.12  # odds in a chord of the chordal instruments but piano, guitar and harp, against the others
TALK = 0.08  # share of the excerpts in which someone talks before the music


@dataclass(frozen=True)
class Take:
    """One player in a scene."""

    audio: np.ndarray  # (channels, samples), with its reverberation
    notes: list[Played]
    instrument: str
    natural: bool  # whether it sounds like that instrument
    struck: bool = False


@dataclass(frozen=True)
class Scene:
    mix: np.ndarray
    stems: list[Take]  # of the pitched players
    drums: np.ndarray | None = None
    rate: int = RATE

    def resampled(self, rate: int) -> Scene:
        def changed(audio: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(soxr.resample(audio.T, self.rate, rate).T)

        return self if rate == self.rate else replace(self._each(changed), rate=rate)

    def cut(self, start: float, seconds: float) -> Scene:
        """The sound of a stretch. The notes keep their times."""
        return self._each(lambda audio: audio[:, round(start * self.rate) :][:, : round(seconds * self.rate)])

    def _each(self, change: Callable[[np.ndarray], np.ndarray]) -> Scene:
        stems = [replace(stem, audio=change(stem.audio)) for stem in self.stems]
        return Scene(change(self.mix), stems, None if self.drums is None else change(self.drums), self.rate)


class Studio:
    """A stream of scenes that depends on `seed` alone."""

    def __init__(self, material: Material, seed: int | list[int]) -> None:
        self.material, self.rng = material, np.random.default_rng(seed)
        sung = [note for phrase in material.phrases if phrase.instrument == "voice" for note in phrase.notes]
        self._sung = [hz_to_midi(note.contour) - hz_to_midi(note.hz) for note in sung if note.duration > 0.1]

    def chord(self, seconds: float) -> Scene:
        """Single notes that sound together, or now and then only noise."""
        rng = self.rng
        parts: list[Part] = []
        for notes in draw_chord(rng) if rng.random() > 0.04 else []:
            able = [name for name in NAMES if INSTRUMENTS[name].lowest <= notes[0, 2] <= INSTRUMENTS[name].highest]
            odds = np.array([RARE if name in CHORDAL[3:] else 1 for name in able])
            alike = parts and parts[0].instrument in able and rng.random() < 0.15
            parts.append(Part(parts[0].instrument if alike else str(rng.choice(able, p=odds / odds.sum())), notes))
        room = rooms.Room(rng, self.material.rooms, wet=rng.random() < 0.25, channels=1)
        return self._record(parts, seconds, room, freedom=rng.choice([0, 0, 0.5, 1]), spread=rng.choice([1, 3, 3, 7]))

    def piece(self, seconds: float, stereo: float = 0.0) -> Scene:
        """An excerpt of music, in two channels with the probability `stereo`."""
        rng = self.rng
        channels = 1 + (rng.random() < stereo)
        room = rooms.Room(rng, self.material.rooms, wet=rng.random() < 0.25 + 0.3 * channels, channels=channels)
        parts = arrange(rng, self.material.pieces, seconds)
        freedom = rng.choice([0, 0.5, 1], p=[0.1, 0.15, 0.75])
        talk = rng.uniform(0.15, 0.45) * seconds * (rng.random() < TALK)
        parts = [Part(name, later) for name, notes in parts if len(later := notes[notes[:, 0] >= (talk or -9)])]
        scene = self._record(parts, seconds, room, freedom=freedom, spread=rng.choice([1.5, 3, 5]))
        if self.material.drums and scene.stems and rng.random() < DRUMS:
            scene = self.with_drums(scene, room)
        if talk:
            voice = _convolved(self._talk(talk, scene.mix.shape[1]), room.seat())
            scene.mix[:] += voice * (scene.mix.std() / voice.std() * 10 ** (rng.uniform(-22, -3) / 20))
        return scene

    def with_drums(self, scene: Scene, room: rooms.Room | None = None) -> Scene:
        """With a drummer, who unless `room` is given plays in another room."""
        rng, (channels, length) = self.rng, scene.mix.shape
        room = room or rooms.Room(rng, self.material.rooms, wet=rng.random() < 0.5, channels=channels)
        onsets = np.array([note.start for stem in scene.stems for note in stem.notes])
        body = rooms.minimum_phase(rooms.colouring(rng, rng.uniform(0, 4), 1))
        sound = drum_pattern(rng, self.material.drums, -(-length * RATE // scene.rate), onsets)
        sound = _convolved(sound, signal.fftconvolve(room.seat(), body[None]))
        sound = Scene(sound, []).resampled(scene.rate).mix[:, :length]
        sound *= scene.mix.std() / (sound.std() + 1e-9) * 10 ** (rng.uniform(-17, 1) / 20)
        return replace(scene, mix=scene.mix + sound, drums=sound)

    def _talk(self, seconds: float, length: int) -> np.ndarray:
        speakers = self.material.speakers
        if not speakers or self.rng.random() < 0.5:
            return speak(self.rng, seconds, length)
        spoken = speakers[self.rng.integers(len(speakers))].audio[: round(seconds * RATE)]
        return np.pad(spoken, (0, length - len(spoken)))

    def voices(self, seconds: float) -> Scene:
        """One piano or guitar with a stem for each of its voices, and perhaps a soloist above them."""
        rng, parts = self.rng, arrange(self.rng, self.material.pieces, seconds)
        lines = [part for part in parts if part.instrument not in CHORDAL]
        first, instrument = int(len(lines) > 2 and rng.random() < 0.3), accompanist(rng)
        parts = [*lines[:first], *(Part(instrument, line.notes) for line in lines[first:])] or parts
        room = rooms.Room(rng, self.material.rooms, wet=rng.random() < 0.5, channels=1)
        return self._record(parts, seconds, room, freedom=0.5, spread=1.5)

    def _record(self, parts: list[Part], seconds: float, room: rooms.Room, *, freedom: float, spread: float) -> Scene:
        rng, length = self.rng, round(seconds * RATE)
        tuning, microphone = rng.uniform(-0.5, 0.5) * (rng.random() < 0.4), rooms.microphone(rng)
        text, synthetic = int(rng.integers(1 << 30)), rng.choice([0, 0.3, 1], p=[0.82, 0.1, 0.08])
        players: dict[str, bank.Player | None] = {}
        responses: dict[str, np.ndarray] = {}
        stems, recorded, speakers = [], rng.random() < 0.3, self.material.speakers
        singers = int(rng.integers(3, 6)) if len(parts) > 1 and freedom and rng.random() < SECTIONS else 1
        for instrument, notes in parts:
            same = instrument in CHORDAL and instrument in responses and len(notes) > 1  # another voice of one player
            if instrument not in players or (rng.random() < 0.5 and not same):
                players[instrument] = None if rng.random() < synthetic else self._player(instrument, notes[:, 2])
            player = players[instrument]
            struck = instrument in STRUCK or bool(player and player.plucked)
            gestures = interpret(rng, notes + [0, 0, tuning], instrument, freedom, self._sung, struck)
            natural = player is not None and player.instrument in (instrument, RELATIVES.get(instrument))
            if recorded and len(notes) > 3 and not struck and (solo := self._phrase(instrument, notes[:, 2], seconds)):
                (audio, played), natural, recorded = solo, True, instrument == "voice"
            elif instrument == "voice" and gestures and rng.random() < 0.85:
                (audio, played), natural = sing(rng, gestures, length, text, speakers), True
                for _ in range(singers - 1):
                    own = interpret(rng, notes + [0, 0, tuning], instrument, freedom, self._sung)
                    audio += sing(rng, own, length, text, speakers)[0] * np.float32(rng.uniform(0.5, 1))
                # A section is heard at its singers' mean pitch.
                played = [replace(note, bend=note.bend / singers**0.7) for note in played]
            else:
                if instrument in MODELLED and (not natural or rng.random() < 0.55):
                    timbre, natural = MODELLED[instrument](rng, instrument), True
                else:
                    timbre = sampler.recorded(rng, player, freedom) if player else sampler.synthetic(rng, struck=struck)
                keyed = struck or instrument in CHORDAL
                audio, played = sampler.play(rng, gestures, timbre, length, struck=keyed, freedom=freedom)
            if not (played and audio.any()):
                continue
            if not struck and rng.random() < 0.15 + 0.3 * freedom:
                audio = sampler.swayed(rng, audio)
            fine = rng.uniform(0, 6 if instrument in BOWED else 3.5)
            body = rooms.minimum_phase(
                microphone + (rng.random() < 0.85) * rooms.colouring(rng, rng.uniform(0, 4), fine)
            )
            if not same:
                responses[instrument] = signal.fftconvolve(room.seat(), body[None])
            audio = _convolved(audio, responses[instrument])
            level = bank.envelope(audio[0], RATE)
            loud = np.sqrt((level**4).sum() / ((level**2).sum() + 1e-30)) + 1e-20  # which rests do not lower
            gain = 10 ** (np.clip(spread * rng.normal(), -14, 7) / 20) / loud
            stems.append(Take(audio * np.float32(gain), played, instrument, natural, struck))
        mix = sum((stem.audio for stem in stems), np.zeros((room.channels, length), np.float32))
        if not stems or rng.random() < 0.4:
            mix += rooms.noise(rng, (room.channels, length), alone=not stems) * (mix.std() or 1)
        return Scene(mix, stems)

    def _player(self, instrument: str, keys: np.ndarray) -> bank.Player | None:
        """One who has notes near these, of that instrument if there is any, else of one that is played likewise."""
        players = [p for p in self.material.players if (p.instrument in STRUCK) == (instrument in STRUCK)]
        if not players:
            return None
        low, high = np.percentile(keys, [10, 90])
        odds = np.zeros(len(players))
        for index, player in enumerate(players):
            pitches = [sample.midi for sample in player.samples]
            kinship = {instrument: 1, RELATIVES.get(instrument): 0.15}.get(player.instrument, 1e-5)
            outside = max(min(pitches) - low, 0) + max(high - max(pitches), 0)
            # Soundfonts loop short recordings, which makes them less like players.
            odds[index] = kinship * np.exp(-outside / 3) * (1 if player.looped else 3)
        return players[self.rng.choice(len(players), p=odds / odds.sum())]

    def _phrase(self, instrument: str, keys: np.ndarray, seconds: float) -> tuple[np.ndarray, list[Played]] | None:
        """A stretch of a recorded solo in place of a part, moved towards the part's register."""
        rng = self.rng
        phrases = [p for p in self.material.phrases if p.instrument in (instrument, RELATIVES.get(instrument))]
        if not phrases:
            return None
        phrase = phrases[rng.integers(len(phrases))]
        shift = np.clip(np.median(keys) - np.median([note.midi for note in phrase.notes]) + rng.normal(0, 2), -8, 5)
        speed, size = 2 ** (shift / 12), round(seconds * RATE)
        spare = len(phrase.audio) / RATE - seconds * speed
        begin = rng.uniform(min(spare, 0), max(spare, 0))
        audio = np.pad(phrase.audio, (round(max(-begin, 0) * RATE), 0))[round(max(begin, 0) * RATE) :]
        audio = soxr.resample(audio[: round(size * speed)], RATE * speed, RATE)[:size]
        notes = []
        for note in phrase.notes:
            start, end, midi = (note.start - begin) / speed, (note.end - begin) / speed, float(hz_to_midi(note.hz))
            if end > 0.03 and start < seconds - 0.03:
                bend = hz_to_midi(note.hz_at(note.start + np.arange(0, end - start, 1 / bank.CONTROL) * speed)) - midi
                notes.append(Played(start, end, midi + shift, bend, np.ones(len(bend))))
        return np.pad(audio, (0, size - len(audio))), notes


def _convolved(audio: np.ndarray, response: np.ndarray) -> np.ndarray:
    size = fft.next_fast_len(len(audio) + response.shape[1], real=True)
    return fft.irfft(fft.rfft(audio, size) * fft.rfft(response, size), size)[:, DELAY : DELAY + len(audio)]
