// The player of the editor, and of a report too long for a Mixer: any number of <audio> elements played as one. A page
// on disk may neither fetch the stems nor route them through Web Audio, so each element runs by itself and is
// steered towards the last, which is the clock.

const STEER_MS = 50;
const DRIFT_START = 0.012; // s: more than the jitter of currentTime, less than the ear takes for two attacks
const DRIFT_STOP = 0.003; // s
const DRIFT_JUMP = 0.5; // s: steering would take too long
const CATCH_UP = 0.6; // s in which a drift is made up by a change of speed; the browser keeps the pitch
const RETREAT = 0.2; // s by which a position that the browser cannot reach is moved back
const RETRY = 0.5; // s after which a stem tries again to reach the others

/**
 * @typedef {object} Stem
 * @property {HTMLAudioElement} audio
 * @property {string} url
 * @property {number[]} span The seconds outside which its file need not be open.
 * @property {HTMLAudioElement} [next] The player's own: what is about to replace `audio`.
 * @property {number} [retry] The player's own: until when it sits out, after a jump that failed.
 */

/** Stops it, and gives up its file. @param {HTMLAudioElement} audio */
function release(audio) {
  audio.removeAttribute("src");
  audio.load();
}

/**
 * Whether its error is only that of a jump: Chromium gives up on a FLAC or MP3 file after a jump into its last frames
 * or near a long silence, but plays through them. The error shows on the element some time before its event arrives.
 * @param {HTMLAudioElement} audio
 */
function jumpFailed(audio) {
  return audio.seeking && audio.currentTime > 0;
}

// Sends "change" when it starts, stops or jumps, and "failure" with a stem that cannot be played.
export class Player extends EventTarget {
  playing = false;
  /** @type {{start: number, end: number} | null} The stretch that is repeated once playing runs into its end. */
  loop = null;
  #voices;
  #duration;
  #speed = 1;
  #from = 0; // where it last started
  /** @type {number | null} The position while the elements stand still. */
  #held = 0;

  /** @param {Stem[]} stems @param {number} duration */
  constructor(stems, duration) {
    super();
    this.#voices = stems;
    this.#duration = duration;
    for (const stem of stems) this.#watch(stem);
    setInterval(() => this.#steer(), STEER_MS);
    this.seek(0);
  }

  get time() {
    return Math.min(this.#held ?? this.#clock.currentTime, this.#duration);
  }

  get speed() {
    return this.#speed;
  }

  // The browser keeps the pitch.
  set speed(factor) {
    this.#speed = factor;
    for (const audio of this.#open()) audio.playbackRate = factor;
  }

  get #clock() {
    return this.#voices[this.#voices.length - 1].audio;
  }

  /** @param {Stem} stem @param {number} volume */
  setVolume(stem, volume) {
    Object.assign(stem.audio, { volume, muted: !volume }); // an iPhone heeds only the second
  }

  /** Goes on with another file; the old one plays until that is ready. @param {Stem} stem @param {string} url */
  replace(stem, url) {
    if (stem.next) release(stem.next);
    const audio = Object.assign(new Audio(url), { id: stem.audio.id });
    const takeOver = () => {
      if (stem.next !== audio) return;
      const [time, old] = [this.time, stem.audio];
      Object.assign(stem, { audio, url, next: undefined });
      old.replaceWith(audio);
      release(old);
      this.#watch(stem);
      this.seek(time);
      if (audio.error) this.#recover(stem);
    };
    stem.next = audio;
    if (!this.playing) return takeOver();
    audio.addEventListener("loadedmetadata", () => Object.assign(audio, { currentTime: this.time }), { once: true });
    for (const event of ["seeked", "error"]) audio.addEventListener(event, takeOver);
  }

  play() {
    if (this.#clock.error && !jumpFailed(this.#clock)) return;
    if (this.time >= this.#duration) this.seek(0);
    this.playing = true;
    // Phones load nothing until a tap has asked for it.
    for (const audio of this.#open()) if (audio.readyState === audio.HAVE_NOTHING) audio.load();
    this.seek(this.time);
  }

  pause() {
    this.playing = false;
    this.seek(this.time);
  }

  /** Everything stops and starts again together once every element has arrived. @param {number} time */
  seek(time) {
    this.#held = this.#from = Math.max(0, Math.min(time, this.#duration));
    for (const stem of this.#voices) stem.retry = undefined;
    for (const audio of this.#open()) {
      audio.pause();
      audio.playbackRate = this.#speed;
      if (this.#held < this.#duration) audio.currentTime = this.#held;
    }
    this.dispatchEvent(new Event("change"));
  }

  /** @param {Stem} stem */
  #watch(stem) {
    const { audio } = stem;
    audio.addEventListener("error", () => this.#recover(stem));
    audio.addEventListener("canplay", () => this.#steer());
    audio.addEventListener("seeked", () => this.#steer());
    audio.addEventListener("ended", () => audio === this.#clock && this.#finish());
    // Media keys and unplugged headphones pause the elements directly.
    audio.addEventListener("pause", () => {
      if (audio === this.#clock && this.#held === null && audio.paused && !audio.ended) this.pause();
    });
  }

  /** @param {Stem} stem */
  #recover(stem) {
    const { audio } = stem;
    if (jumpFailed(audio) && audio !== this.#clock) {
      // Taking the others back with it would bring them to the same place again, for ever.
      stem.retry = this.time + RETRY;
      release(audio);
    } else if (jumpFailed(audio)) {
      const time = Math.min(audio.currentTime - RETREAT, this.time);
      audio.load();
      this.seek(time);
    } else {
      if (audio === this.#clock) this.pause();
      this.dispatchEvent(new CustomEvent("failure", { detail: stem }));
    }
  }

  #finish() {
    if (this.playing && this.#repeat(Number.POSITIVE_INFINITY)) return;
    this.playing = false;
    this.seek(this.#duration);
  }

  /** Goes back if the loop is over by this time. @param {number} time */
  #repeat(time) {
    const { loop } = this;
    if (!loop || this.#from >= loop.end || time < loop.end) return false;
    this.seek(loop.start);
    return true;
  }

  // The elements that are needed now. Browsers allow only so many, so the others give up their files.
  #open() {
    const time = this.time;
    const needed = [];
    for (const { audio, url, span, retry } of this.#voices) {
      if ((retry ?? span[0]) <= time && time <= span[1]) {
        if (!audio.hasAttribute("src")) {
          audio.src = url;
          audio.currentTime = time;
        }
        if (!audio.error) needed.push(audio);
      } else if (audio.hasAttribute("src")) {
        release(audio);
      }
    }
    return needed;
  }

  #steer() {
    if (!this.playing) return;
    const open = this.#open();
    /** @param {HTMLAudioElement} audio */
    const ready = (audio) => !audio.seeking && audio.readyState >= audio.HAVE_FUTURE_DATA;
    if (this.#held === null) {
      if (this.#repeat(this.time + (this.#speed * STEER_MS) / 2000)) return; // at the nearest step
      for (const audio of open) if (audio !== this.#clock && ready(audio) && !audio.ended) this.#follow(audio);
    } else if (this.#held >= this.#duration) {
      this.#finish();
    } else if (open.every((audio) => ready(audio) || audio.ended)) {
      if (this.#clock.ended) return this.#finish();
      this.#held = null;
      for (const audio of open) if (!audio.ended) this.#start(audio);
    }
  }

  /** @param {HTMLAudioElement} audio */
  #follow(audio) {
    const drift = audio.currentTime - this.#clock.currentTime;
    if (Math.abs(drift) > DRIFT_JUMP) {
      audio.currentTime = this.#clock.currentTime;
    } else if (Math.abs(drift) > DRIFT_START) {
      audio.playbackRate = this.#speed * Math.max(1 - drift / CATCH_UP, 0.5);
    } else if (Math.abs(drift) < DRIFT_STOP || (audio.playbackRate - this.#speed) * drift > 0) {
      audio.playbackRate = this.#speed;
    }
    if (audio.paused) this.#start(audio);
  }

  /** @param {HTMLAudioElement} audio */
  #start(audio) {
    // A pause that overtakes the start rejects it too, which is no failure.
    audio.play().catch((error) => error.name === "NotAllowedError" && this.pause());
  }
}
