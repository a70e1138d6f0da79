// What the server sends; see ../description.py. Times are seconds, and pitches fractional MIDI numbers.

/**
 * @typedef {object} Note
 * @property {number} id
 * @property {number} part
 * @property {number} start As it is heard.
 * @property {number} end
 * @property {number[]} recorded Its start and end before it was delayed or stretched.
 * @property {number} pitch As recorded.
 * @property {number} key That names it, which the recording's tuning may set apart from the nearest.
 * @property {number[]} contour Cents above `pitch`, every 10 ms.
 * @property {number | null} gain In dB; null if it is muted.
 * @property {number} cents By which it is retuned.
 * @property {number} delay
 * @property {number} stretch Its length, as a factor of that recorded.
 * @property {number} vibrato Likewise.
 * @property {number} drift Likewise.
 * @property {boolean} marked The user has said which part it is in.
 * @property {boolean} doubtful
 */

/**
 * @typedef {object} Part
 * @property {number} id It outlives a change of its index.
 * @property {string} name
 * @property {string | null} instrument
 * @property {boolean} drums It has sound, but no notes, and takes none.
 * @property {string | null} quality How good its stem was expected to be, in a word or two.
 * @property {string | null} doubt Why it may be poor, and what would help.
 */

/** @typedef {"gain" | "cents" | "delay" | "stretch" | "vibrato" | "drift"} Quality Of a note, which changes the music. */

/** @typedef {{start: number, end: number, parts: number[], note?: number}} Doubt About two parts, or one note. */

/**
 * @typedef {object} Update
 * @property {number} revision
 * @property {string | null} undo The edit that would be undone.
 * @property {string | null} redo
 * @property {Part[]} parts
 * @property {Note[]} notes Those that changed; without times and pitches if these did not.
 * @property {number[]} removed
 * @property {Doubt[]} doubts
 */

/**
 * @typedef {object} Piece
 * @property {string} title
 * @property {number} duration
 * @property {string} format Of exports, unless another is chosen.
 * @property {string[]} formats Those that can hold this recording.
 * @property {string[]} instruments
 * @property {{low: number, high: number, shortest: number, letters: number}} limits Of a note, and of a name.
 * @property {Record<Quality, number[]>} ranges
 * @property {string[]} colours
 * @property {{seconds: number, columns: number, zoom: number, levels: number, low: number, high: number}} tiles
 */

/**
 * @typedef {object} Bars
 * @property {{time: number, end: number, name: string}[]} bars
 * @property {number[]} beats But the first of each bar.
 * @property {{tempo: number, meter: string, key: string} | null} found At the opening; null without a beat.
 * @property {{tempo: number | null, meter: string | null, key: string | null}} given By the user.
 */

/** @typedef {{revision: number | null, bars: number, activity: string, done: number, failure: string | null}} Status */

export {};
