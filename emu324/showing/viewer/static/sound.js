// Plays the received sound. It comes ahead of its pictures, and each picture says which sound goes with it.

const SAMPLE_RATE = 8000;
// More than the longest play-out delay.
const MOST_CHUNKS = 700;
// Sound is handed to the browser this far ahead, which rides out uneven messages.
const AHEAD_S = 0.4;
// Pictures come unevenly, so the sound moves only if it is further than this from them.
const DRIFT_S = 0.12;

export class Sound {
  #context = null;
  #chunks = [];
  #playing = new Set();
  #stream = null;
  // The browser's time at which the stream's first sample would play.
  #originS = null;
  #switch = document.getElementById("sound");

  constructor() {
    // A browser starts sound only from a click or a key.
    this.#switch.addEventListener("change", () => {
      this.#context ??= new AudioContext({ sampleRate: SAMPLE_RATE });
      this.#context.resume();
      this.stop();
    });
  }

  add({ stream, startS, samples }) {
    this.#watch(stream);
    this.#chunks.push({ startS, samples, endS: startS + samples.length / SAMPLE_RATE });
    this.#chunks.splice(0, this.#chunks.length - MOST_CHUNKS);
    this.#schedule();
  }

  // The frame that has just gone up.
  follow({ stream, soundS }) {
    this.#watch(stream);
    if (soundS === null) return;
    if (this.#switch.checked && this.#context) {
      // A replay shows a picture as it arrives, when its sound may not have been decoded yet.
      const newestS = this.#chunks.at(-1)?.endS ?? soundS;
      const originS = this.#context.currentTime - Math.min(soundS, newestS - DRIFT_S);
      if (this.#originS === null || Math.abs(originS - this.#originS) > DRIFT_S) {
        this.stop();
        this.#originS = originS;
      }
      this.#schedule();
    } else {
      this.#chunks = this.#chunks.filter((chunk) => chunk.endS > soundS);
    }
  }

  stop() {
    for (const source of this.#playing) source.stop();
    this.#playing.clear();
    for (const chunk of this.#chunks) chunk.isScheduled = false;
    this.#originS = null;
  }

  #watch(stream) {
    if (stream === this.#stream) return;
    this.stop();
    [this.#stream, this.#chunks] = [stream, []];
  }

  #schedule() {
    if (this.#originS === null) return;
    const nowS = this.#context.currentTime - this.#originS;
    this.#chunks = this.#chunks.filter((chunk, place) => chunk.endS > nowS || place === this.#chunks.length - 1);
    for (const chunk of this.#chunks) {
      if (chunk.startS > nowS + AHEAD_S) break;
      if (chunk.isScheduled || chunk.endS <= nowS) continue;
      chunk.isScheduled = true;
      const buffer = new AudioBuffer({ length: chunk.samples.length, sampleRate: SAMPLE_RATE });
      buffer.copyToChannel(Float32Array.from(chunk.samples, (sample) => sample / 32768), 0);
      const source = new AudioBufferSourceNode(this.#context, { buffer });
      source.connect(this.#context.destination);
      source.addEventListener("ended", () => this.#playing.delete(source));
      source.start(this.#originS + Math.max(nowS, chunk.startS), Math.max(0, nowS - chunk.startS));
      this.#playing.add(source);
    }
  }
}
