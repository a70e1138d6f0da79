// Keeps what the user hears and sees across a reload. The edits themselves are the server's.

import { changeSpeed, player, setLoop, speed } from "./listening.js";
import { announce, model } from "./model.js";
import { view } from "./viewport.js";

// The path holds this start's secret, so another result that is served on the same port later finds nothing.
const KEY = location.pathname;

function present() {
  const { start, span, high, keys } = view;
  const sound = { solo: [...model.solo], mute: [...model.mute], speed: speed.selectedIndex };
  return { ...sound, time: player.time, loop: player.loop, part: model.partId, start, span, high, keys };
}

/** @param {ReturnType<typeof present>} kept */
function restore(kept) {
  Object.assign(model, { solo: new Set(kept.solo), mute: new Set(kept.mute) });
  announce("switches");
  model.choosePart(Math.max(model.indexOf(kept.part), 0));
  changeSpeed(kept.speed - speed.selectedIndex);
  setLoop(kept.loop);
  player.seek(kept.time);
  view.show(kept.start, kept.span);
  view.showPitches(kept.high, kept.keys);
}

function storage() {
  try {
    return sessionStorage;
  } catch {
    return null; // the user has forbidden it
  }
}

export function startRemembering() {
  const kept = storage()?.getItem(KEY);
  if (kept) restore(JSON.parse(kept));
  const keep = () => storage()?.setItem(KEY, JSON.stringify(present()));
  addEventListener("pagehide", keep);
  document.addEventListener("visibilitychange", keep); // a tab that is put to sleep gets no other notice
}
