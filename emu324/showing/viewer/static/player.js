// The three pictures: live, or paused on one of the recent frames.

import { paint } from "./frames.js";
import { Overlay } from "./overlay.js";

const MOST_FRAMES = 300;
const MOST_OCTETS = 96 << 20;
// The score of a picture that differs in no pixel is a stand-in for infinity.
const IDENTICAL_DB = 99;

const byId = (id) => document.getElementById(id);

export class Player {
  #recent = [];
  // While paused: the frames that were recent then. The call goes on into #recent.
  #held = null;
  #position = 0;
  #isDrawDue = false;
  #overlay = new Overlay(() => this.pause());
  #sound;

  constructor(sound) {
    this.#sound = sound;
    byId("pause").addEventListener("click", () => (this.#held ? this.#resume() : this.pause()));
    byId("earlier").addEventListener("click", () => this.#step(-1));
    byId("later").addEventListener("click", () => this.#step(1));
    byId("position").addEventListener("input", (event) => this.#seek(event.target.valueAsNumber));
    // Otherwise each new frame would pull the slider from under the pointer.
    byId("position").addEventListener("pointerdown", () => this.pause());
  }

  add(frame) {
    if (this.#recent.at(-1)?.stream !== frame.stream) this.#recent = [];
    this.#recent.push(frame);
    const room = Math.max(1, Math.min(MOST_FRAMES, Math.floor(MOST_OCTETS / frame.octets)));
    this.#recent.splice(0, this.#recent.length - room);
    if (!this.#held) this.#sound.follow(frame);
    if (this.#held || this.#isDrawDue) return;
    this.#isDrawDue = true;
    requestAnimationFrame(() => {
      this.#isDrawDue = false;
      this.#draw();
    });
  }

  pause() {
    if (this.#held || !this.#recent.length) return;
    this.#sound.stop();
    this.#held = [...this.#recent];
    this.#position = this.#held.length - 1;
    this.#draw();
  }

  #resume() {
    this.#held = null;
    this.#draw();
  }

  #step(frames) {
    this.pause();
    this.#seek(this.#position + frames);
  }

  #seek(position) {
    this.pause();
    if (!this.#held) return;
    this.#position = Math.max(0, Math.min(position, this.#held.length - 1));
    this.#draw();
  }

  #draw() {
    const frames = this.#held ?? this.#recent;
    const position = this.#held ? this.#position : frames.length - 1;
    const frame = frames[position];
    for (const name of ["source", "baseline", "received"]) {
      paint(byId(name).querySelector("canvas"), frame.pictures[name], frame.width, frame.height);
      byId(name).querySelector(".psnr").textContent = decibels(frame.psnr[name]);
    }
    byId("received").querySelector(".method").textContent = frame.method;
    byId("frozen").hidden = !frame.frozen;
    byId("frame").textContent = `frame ${frame.index}, ${frame.bearerS.toFixed(2)} s`;
    byId("pause").textContent = this.#held ? "Resume" : "Pause";
    Object.assign(byId("position"), { max: frames.length - 1, value: position });
    this.#overlay.show(frame, this.#held !== null);
  }
}

function decibels(psnr) {
  if (psnr === null || psnr === undefined) return "";
  return psnr >= IDENTICAL_DB ? "identical" : `${psnr.toFixed(1)} dB`;
}
