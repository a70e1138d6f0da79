// Plays the copies of the stems that a report holds. All are scheduled on the clock of one AudioContext, so they stay
// together to the sample however busy the machine is. It has the methods of a Player, and sends the same events.

const AHEAD = 6; // s of sound that are decoded before they are due
const START_DELAY = 0.06; // s in which the first pieces are scheduled
const FEED_MS = 100;
const RAMP = 0.01; // s in which a change of volume takes effect, without a click
// To tell the latency, Firefox asks the sound server while it holds a lock that the server's callback may be waiting
// for, and the tab then hangs for good. So there the playhead goes without it, and is that much ahead of the sound.
const MAY_ASK_LATENCY = !navigator.userAgent.includes("Gecko/");

/**
 * @typedef {object} Piece
 * @property {number} start
 * @property {number} end
 * @property {number} lead The seconds of `mp3` before `start`.
 * @property {number} gain
 * @property {string} mp3 In base64.
 */

/** @typedef {{pieces: Piece[]}} Track */
/** @typedef {{origin: number | null, begun: Set<Piece>, sources: Set<AudioBufferSourceNode>}} Run From one start. */

export class Mixer extends EventTarget {
  playing = false;
  #tracks;
  #duration;
  #rate;
  #from = 0; // where it last started, or stands
  /** @type {AudioContext | null} Browsers allow one only after a click or a key. */
  #context = null;
  /** @type {Run | null} Its origin is the context's time at the recording's start. */
  #run = null;
  /** @type {Map<Track, number>} */
  #volumes = new Map();
  /** @type {Map<Track, GainNode>} */
  #faders = new Map();

  /** @param {Track[]} tracks @param {number} duration @param {number} rate */
  constructor(tracks, duration, rate) {
    super();
    this.#tracks = tracks;
    this.#duration = duration;
    this.#rate = rate;
    setInterval(() => this.#feed(), FEED_MS);
  }

  get time() {
    const [context, origin] = [this.#context, this.#run?.origin ?? null];
    if (!context || origin === null) return this.#from;
    const latency = (MAY_ASK_LATENCY && context.outputLatency) || 0;
    const heard = context.currentTime - latency - origin;
    return Math.min(Math.max(heard, this.#from), this.#duration);
  }

  /** @param {Track} track @param {number} volume */
  setVolume(track, volume) {
    this.#volumes.set(track, volume);
    const fader = this.#faders.get(track);
    fader?.gain.setTargetAtTime(volume, fader.context.currentTime, RAMP);
  }

  play() {
    // Else an iPhone's switch for its ring tone would silence the page.
    if ("audioSession" in navigator) Object.assign(Object(navigator.audioSession), { type: "playback" });
    this.#context ??= new AudioContext({ sampleRate: this.#rate, latencyHint: "playback" });
    this.#context.resume();
    this.playing = true;
    this.seek(this.time < this.#duration ? this.time : 0);
  }

  pause() {
    this.playing = false;
    this.seek(this.time);
  }

  /** @param {number} time */
  seek(time) {
    for (const source of this.#run?.sources ?? []) source.stop();
    this.#from = Math.max(0, Math.min(time, this.#duration));
    this.#run = this.playing ? { origin: null, begun: new Set(), sources: new Set() } : null;
    this.dispatchEvent(new Event("change"));
  }

  // Only the timer calls it, so that dragging the playhead does not decode every place on the way.
  async #feed() {
    const [run, context, time] = [this.#run, this.#context, this.time];
    if (!run || !context || (run.origin === null && run.begun.size)) return;
    if (time >= this.#duration) return this.pause();
    const isDue = (/** @type {Piece} */ piece) =>
      piece.end > time && piece.start < time + AHEAD && !run.begun.has(piece);
    const due = this.#tracks.flatMap((track) => track.pieces.filter(isDue).map((piece) => ({ track, piece })));
    for (const { piece } of due) run.begun.add(piece);
    const buffers = await Promise.all(due.map(({ track, piece }) => this.#decode(context, track, piece)));
    if (run !== this.#run) return;
    const soonest = this.#onSample(context.currentTime + START_DELAY);
    run.origin ??= soonest - this.#onSample(this.#from);
    for (const [n, { track, piece }] of due.entries()) {
      const start = Math.max(piece.start, soonest - run.origin); // a piece that is late joins the others where they are
      if (!buffers[n] || start >= piece.end) continue;
      const source = new AudioBufferSourceNode(context, { buffer: buffers[n] });
      source.connect(new GainNode(context, { gain: piece.gain })).connect(this.#fader(context, track));
      source.start(run.origin + start, piece.lead + start - piece.start, piece.end - start);
      source.addEventListener("ended", () => run.sources.delete(source));
      run.sources.add(source);
    }
  }

  /** @param {AudioContext} context @param {Track} track @param {Piece} piece */
  async #decode(context, track, piece) {
    try {
      const text = atob(piece.mp3);
      const bytes = new Uint8Array(text.length);
      for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
      return await context.decodeAudioData(bytes.buffer);
    } catch {
      this.dispatchEvent(new CustomEvent("failure", { detail: track }));
      return null;
    }
  }

  /** @param {AudioContext} context @param {Track} track */
  #fader(context, track) {
    const fader = this.#faders.get(track) ?? new GainNode(context, { gain: this.#volumes.get(track) ?? 1 });
    if (!this.#faders.has(track)) fader.connect(context.destination);
    this.#faders.set(track, fader);
    return fader;
  }

  /** Between samples a browser would interpolate, which dulls the sound. @param {number} time */
  #onSample(time) {
    return Math.round(time * this.#rate) / this.#rate;
  }
}
