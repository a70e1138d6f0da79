"""A stereo block as DUET sees it: a position for every note, and for every bin the position that explains it best."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from cwas.core.note_event import Clip, NoteEvent, Position
from cwas.spatial.histogram import VotingBins, draw_voting_bins, find_clusters
from cwas.spectral.harmonic_table import HarmonicTable, audible_bins, note_frames
from cwas.spectral.stft import FRAME_SECONDS, Stft

REACH = FRAME_SECONDS / 2  # s around a note in which frames still hear it
OVERLAP_BINS = 4.0  # the main lobes of two partials touch
PEAK_BINS = 1.5  # from a harmonic to a spectral peak that is its own
SPARE_CLUSTERS = 2  # overlapping partials make phantoms between the sources
LEAST_CLEAN = 0.15  # share of a part's voters that must be its alone for it to choose a cluster freely
SAME_POSITION = 1e-4  # share of the energy that one position misses of another

Patch = tuple[slice, slice, np.ndarray, np.ndarray]  # frames, bins, which cells of that box, (2, frames, bins)


class PositionMasks:
    """`positions` are the positions in use, and `position_index[n]` is the one of `notes[n]`.

    `scatter` is the share of a clean partial's energy that its position typically misses: tiny for a dry source.
    """

    def __init__(self, audio: np.ndarray, rate: int, events: Sequence[NoteEvent]) -> None:
        self._tracks = events
        self.stft = Stft.lasting(FRAME_SECONDS, rate, audio.shape[1])
        self.spectra = self.stft.forward(audio, audible_bins(self.stft))
        self.table = HarmonicTable(self.stft, events, reach=REACH)
        self.overlaps = self.table.overlaps(OVERLAP_BINS)

        voters = draw_voting_bins(self.spectra, self.stft.frequencies)
        entries = self.table.nearest(PEAK_BINS)[voters.frame, voters.bin]
        clean = np.append(~self.overlaps.shared, False)[entries]
        parts = defaultdict(list)
        for note, event in enumerate(events):
            parts[event.part, event.position].append(note)
        on_harmonics = np.array([self._on_harmonics(notes, voters) for notes in parts.values()])
        chosen = _match([position for _, position in parts], on_harmonics, clean, voters)
        self.positions = list(dict.fromkeys(chosen))
        self.position_index = np.empty(len(events), int)
        for notes, position in zip(parts.values(), chosen):
            self.position_index[notes] = self.positions.index(position)
        missed = np.min([voters.missed(position) for position in self.positions], axis=0)
        self.scatter = float(np.median(missed[clean])) if clean.sum() > LEAST_CLEAN * len(clean) else 0.0

    def _table_of(self, notes: Sequence[int]) -> HarmonicTable:
        return HarmonicTable(self.stft, [self._tracks[note] for note in notes], reach=REACH)

    def _on_harmonics(self, notes: Sequence[int], voters: VotingBins) -> np.ndarray:
        """Which voters lie on a harmonic of one of `notes`."""
        return self._table_of(notes).nearest(PEAK_BINS)[voters.frame, voters.bin] >= 0

    def _labels(self) -> np.ndarray:
        """For each (frame, bin) the nearest of the positions where a note sounds, or -1."""
        labels, best = np.full(self.table.shape, -1, np.int32), np.full(self.table.shape, -1, np.float32)
        for slot, position in enumerate(self.positions):
            sounding = np.zeros(len(labels), bool)
            for note in np.flatnonzero(self.position_index == slot).tolist():
                sounding[note_frames(self.stft, self._tracks[note], REACH)] = True
            left, right = position.gains(self.stft.frequencies[: labels.shape[1]]).conj().astype(np.complex64)
            heard = np.abs(left * self.spectra[0] + right * self.spectra[1])
            better = (heard > best) & sounding[:, None]
            labels[better], best[better] = slot, heard[better]
        return labels

    def clips(self, patches: Mapping[int, Iterable[Patch]] | None = None) -> list[Clip]:
        """Each note under the binary masks, except where `patches` give a position's sound themselves."""
        labels, clips = self._labels(), {}
        for patch_list in (patches or {}).values():
            for frames, bins, inside, _ in patch_list:
                labels[frames, bins][inside] = -1
        for slot in range(len(self.positions)):
            sound = self.spectra * (labels == slot)
            for frames, bins, inside, values in (patches or {}).get(slot, ()):
                sound[:, frames, bins] += values * inside
            # Notes at one position differ only in pitch: each bin goes to the nearest harmonic.
            notes = np.flatnonzero(self.position_index == slot).tolist()
            table = self._table_of(notes)
            owner = table.notes_of(table.nearest())
            for index, (note, span) in enumerate(zip(notes, table.spans)):
                clips[note] = self.stft.inverse(sound[:, span] * (owner[span] == index), span.start)
        return [clips[note] for note in range(len(self._tracks))]


def _match(
    known: Sequence[Position | None], on_harmonics: np.ndarray, clean: np.ndarray, voters: VotingBins
) -> list[Position]:
    """A cluster for each part: from its `known` position, or else from which voters lie on its harmonics."""
    clusters = find_clusters(voters, len(known) + SPARE_CLUSTERS)
    if not clusters:
        return [position or Position(0.0, 0.0) for position in known]
    missed = np.array([voters.missed(cluster) for cluster in clusters])
    fits = 1 / (1 + missed / max(np.median(missed.min(0)), SAME_POSITION))
    chosen: dict[int, Position] = {}
    taken = set()
    for part, position in enumerate(known):
        own = on_harmonics[part] & clean
        if position is not None:
            ideal = VotingBins(voters.frame, voters.bin, voters.hz, position.gains(voters.hz))
            distances = [ideal.missed(cluster).mean() for cluster in clusters]
            taken.add(nearest := int(np.argmin(distances)))
            # In a unison the histogram may have no peak at the source at all.
            chosen[part] = clusters[nearest] if distances[nearest] < SAME_POSITION else position
        elif own.sum() > LEAST_CLEAN * on_harmonics[part].sum():
            taken.add(best := int((fits @ own).argmax()))
            chosen[part] = clusters[best]

    # The others, hidden in unisons and octaves, share out the clusters that are left.
    hidden = [part for part in range(len(known)) if part not in chosen]
    unexplained = 1 - fits[list(taken)].max(0, initial=0)
    spare = [index for index in range(len(clusters)) if index not in taken]
    scores = (on_harmonics[hidden] * unexplained) @ fits[spare].T
    for row, column in zip(*linear_sum_assignment(scores, maximize=True)):
        chosen[hidden[row]] = clusters[spare[column]]
    return [chosen.get(part) or clusters[(fits @ on_harmonics[part]).argmax()] for part in range(len(known))]
