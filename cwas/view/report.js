// Builds the lanes from the page's data and ties them to the player. Text goes in through textContent only.

import { Mixer } from "./mixer.js";
import { Player } from "./player.js";

const TICK_SECONDS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200];
const TICK_PIXELS = 64;
const NOTE_PIXELS = 4; // on average; denser notes are left out until the reader zooms in
const LETTER_PIXELS = 9;
const STEP_SECONDS = 5;

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const view = { start: 0, span: data.duration };
const lanes = [data.mixture, ...data.stems].map(buildLane);
const stems = lanes.slice(1);
const player = data.rate ? new Mixer(stems, data.duration, data.rate) : new Player(stems, data.duration);

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function clock(seconds, digits) {
  const rounded = Number(seconds.toFixed(digits));
  return `${Math.floor(rounded / 60)}:${(rounded % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0")}`;
}

function percent(fraction) {
  return `${100 * fraction}%`;
}

function across(time) {
  return (time - view.start) / view.span;
}

function down(hz) {
  return Math.log(data.high / hz) / Math.log(data.high / data.low);
}

function buildLane(item) {
  const root = byId("lane").content.firstElementChild.cloneNode(true);
  const find = (selector) => root.querySelector(selector);
  const lane = { ...item, root, find, playhead: find(".playhead") };
  root.style.setProperty("--colour", item.colour);
  root.setAttribute("aria-label", item.name);
  find("h2").textContent = item.name;
  find(".facts").textContent = item.facts;
  Object.assign(find("img"), { src: item.picture, alt: `Spectrogram of ${item.name}` });
  if (item.doubt) Object.assign(find(".doubt"), { textContent: `Doubtful: ${item.doubt}`, hidden: false });
  for (const [name, hz] of data.octaves) {
    const label = add(find(".pitches"), "span");
    add(label, "span", `${Math.round(hz)} Hz `, "hz");
    add(label, "b", name);
    label.style.top = percent(down(hz));
  }
  find(".picture").addEventListener("click", (event) => {
    const box = event.currentTarget.getBoundingClientRect();
    player.seek(view.start + (view.span * (event.clientX - box.left)) / box.width);
  });
  if (item.url) {
    addControls(lane);
  } else {
    root.classList.add("mixture");
    find(".controls").remove();
  }
  if (item.notes.length) {
    find("summary").textContent = item.notes.length === 1 ? "1 note" : `${item.notes.length} notes`;
    find("details").addEventListener("toggle", () => listNotes(lane), { once: true });
  } else {
    find("details").remove();
  }
  document.querySelector("main").append(root);
  return lane;
}

function addControls(lane) {
  if (!data.rate) lane.audio = Object.assign(add(lane.root, "audio"), { preload: "auto" });
  lane.find(".facts").append(" · ");
  add(lane.find(".facts"), "a", lane.file).href = lane.url;
  for (const kind of ["solo", "mute"]) {
    const button = lane.find(`.${kind}`);
    button.setAttribute("aria-label", `${button.textContent} ${lane.name}`);
    button.addEventListener("click", () => {
      lane[kind] = !lane[kind];
      button.setAttribute("aria-pressed", lane[kind]);
      applySwitches();
    });
  }
  const volume = lane.find(".volume");
  volume.setAttribute("aria-label", `Volume of ${lane.name}`);
  volume.addEventListener("input", applySwitches);
}

function applySwitches() {
  const soloing = stems.some((stem) => stem.solo);
  for (const stem of stems) {
    const silent = Boolean(stem.mute) || (soloing && !stem.solo);
    player.setVolume(stem, silent ? 0 : (stem.find(".volume").value / 100) ** 2); // squared, as faders are
    stem.root.classList.toggle("silent", silent);
  }
}

function listNotes(lane) {
  for (const note of lane.notes) {
    const row = add(lane.find("tbody"), "tr");
    const button = add(add(row, "td"), "button", note.name);
    button.setAttribute("aria-label", `Go to ${note.name} at ${clock(note.start, 2)}`);
    button.addEventListener("click", () => player.seek(note.start));
    const cents = note.cents > 0 ? `+${note.cents}` : note.cents;
    for (const text of [note.hz.toFixed(1), cents, clock(note.start, 2), clock(note.end, 2)]) add(row, "td", text);
  }
}

function drawView() {
  const width = lanes[0].find(".picture").clientWidth;
  for (const lane of lanes) {
    Object.assign(lane.find("img").style, { left: percent(across(0)), width: percent(data.duration / view.span) });
    drawRuler(lane.find(".ruler"), width);
    drawNotes(lane, width);
  }
  byId("zoom-out").disabled = view.span >= data.duration;
  byId("zoom-in").disabled = view.span <= data.closest;
}

function drawRuler(ruler, width) {
  const step = TICK_SECONDS.find((seconds) => (seconds / view.span) * width >= TICK_PIXELS) ?? view.span;
  const digits = step < 0.1 ? 2 : step < 1 ? 1 : 0;
  ruler.replaceChildren();
  for (let n = Math.ceil(view.start / step); (1 - across(n * step)) * width > TICK_PIXELS / 2; n++) {
    add(ruler, "span", clock(n * step, digits)).style.left = percent(across(n * step));
  }
}

function drawNotes(lane, width) {
  const marks = lane.find(".marks");
  const visible = lane.notes.filter((note) => across(note.end) > 0 && across(note.start) < 1);
  const labels = [];
  marks.replaceChildren();
  if (visible.length * NOTE_PIXELS > width) return;
  for (const note of visible) {
    const [left, right, top] = [Math.max(across(note.start), 0), Math.min(across(note.end), 1), down(note.hz)];
    const mark = add(marks, "div", "", "note");
    Object.assign(mark.style, { left: percent(left), width: percent(right - left), top: percent(top) });
    const end = left + (note.name.length * LETTER_PIXELS) / width;
    // A name is about a tenth of the picture high.
    if (end <= right && !labels.some((label) => label.end > left && Math.abs(label.top - top) < 0.1)) {
      add(mark, "span", note.name);
      labels.push({ end, top });
    }
  }
}

// Shows `span` seconds, with the playhead a fraction `place` of the way across.
function look(span, place) {
  view.span = Math.min(Math.max(span, data.closest), data.duration);
  view.start = Math.max(0, Math.min(player.time - place * view.span, data.duration - view.span));
  drawView();
}

function zoom(factor) {
  look(view.span / factor, 0.5);
  showTime();
}

function showTime() {
  const time = player.time;
  if (across(time) < 0 || across(time) > 1) look(view.span, 0.05);
  for (const { playhead } of lanes) playhead.style.left = percent(across(time));
  byId("clock").textContent = `${clock(time, 1)} / ${clock(data.duration, 1)}`;
  byId("seek").value = time;
  byId("seek").setAttribute("aria-valuetext", clock(time, 0));
}

function animate() {
  if (player.playing) showTime();
  requestAnimationFrame(animate);
}

function toggle() {
  if (player.playing) player.pause();
  else player.play();
}

function onKey(event) {
  const step = Math.min(STEP_SECONDS, view.span / 10);
  const actions = { "+": () => zoom(2), "=": () => zoom(2), "-": () => zoom(0.5) };
  // Keys that the focused control uses stay its own.
  if (!event.target.matches("button, summary")) actions[" "] = toggle;
  if (!event.target.matches(".volume")) {
    actions.ArrowLeft = () => player.seek(player.time - step);
    actions.ArrowRight = () => player.seek(player.time + step);
  }
  if (event.key in actions && !(event.ctrlKey || event.metaKey || event.altKey)) {
    event.preventDefault();
    actions[event.key]();
  }
}

player.addEventListener("change", () => {
  byId("play").textContent = player.playing ? "Pause" : "Play";
  showTime();
});
player.addEventListener("failure", ({ detail: stem }) => {
  const advice = data.rate ? "This browser cannot decode MP3." : "Keep this page in the folder with its stems.";
  Object.assign(byId("problem"), { textContent: `Cannot play ${stem.file}. ${advice}`, hidden: false });
});
byId("seek").max = data.duration;
byId("seek").addEventListener("input", (event) => player.seek(Number(event.target.value)));
byId("play").addEventListener("click", toggle);
byId("zoom-in").addEventListener("click", () => zoom(2));
byId("zoom-out").addEventListener("click", () => zoom(0.5));
document.addEventListener("keydown", onKey);
// After the mouse, Space must play rather than press the button again.
document.addEventListener("click", (event) => event.detail && event.target.closest("button, summary")?.blur());
new ResizeObserver(drawView).observe(lanes[0].find(".picture"));
showTime();
animate();
