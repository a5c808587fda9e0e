// Connects to the run, and hands what it sends to the parts of the page.

import { unpackFrame, unpackSound } from "./frames.js";
import { Player } from "./player.js";
import { Sound } from "./sound.js";
import { Steering } from "./steering.js";

const ENDINGS = ["completed", "failed", "interrupted"];
// Within this many pixels of its end, the ladder follows new messages.
const FOLLOWING_PX = 24;

const byId = (id) => document.getElementById(id);
const socket = new WebSocket(`ws://${location.host}/live`);
const sound = new Sound();
const player = new Player(sound);
const steering = new Steering(send);
const shownPanels = {};

function send(request) {
  byId("refusal").textContent = "";
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(request));
}

function showState(state) {
  if (byId("phase").textContent !== state.phase) byId("phase").textContent = state.phase;
  byId("clock").textContent = `${state.bearerS.toFixed(1)} s`;
  byId("controls").disabled = ENDINGS.includes(state.phase);
  showStreams(state.streams, state.stream);
  steering.show(state);
  const ladder = byId("ladder");
  const isFollowing = ladder.scrollHeight - ladder.scrollTop - ladder.clientHeight < FOLLOWING_PX;
  for (const [id, html] of Object.entries(state.panels)) {
    // The server has escaped all text in it.
    if (html !== shownPanels[id]) byId(id).innerHTML = shownPanels[id] = html;
  }
  if (isFollowing) ladder.scrollTop = ladder.scrollHeight;
}

function showStreams(names, watched) {
  const select = byId("stream");
  if (String([...select.options].map((option) => option.value)) !== String(names)) {
    select.replaceChildren(...names.map((name) => new Option(name, name)));
  }
  if (select.value !== watched) select.value = watched;
}

socket.binaryType = "arraybuffer";
socket.addEventListener("message", ({ data }) => {
  if (data instanceof ArrayBuffer) return player.add(unpackFrame(data));
  const message = JSON.parse(data);
  if (message.type === "state") showState(message);
  else if (message.type === "sound") sound.add(unpackSound(message));
  else byId("refusal").textContent = message.reason;
});
socket.addEventListener("close", () => {
  if (!ENDINGS.includes(byId("phase").textContent)) byId("phase").textContent = "disconnected";
  byId("controls").disabled = byId("stream").disabled = true;
});
byId("stream").addEventListener("change", (event) => send({ type: "watch", stream: event.target.value }));
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target instanceof HTMLSelectElement) return;
  const controls = [...document.querySelectorAll("[aria-keyshortcuts]")];
  controls.find((control) => control.getAttribute("aria-keyshortcuts") === event.key)?.click();
});
