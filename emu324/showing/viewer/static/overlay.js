// The marks over our picture, and the cursor that asks about one macroblock.

const SIDE = 16;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const HINT = "Pause, step through recent pictures, and choose a macroblock to see why it was judged bad.";

export class Overlay {
  #svg = document.getElementById("overlay");
  #cursor = document.getElementById("cursor");
  #why = document.getElementById("why");
  #frame = null;
  #chosen = null;

  // Choosing a macroblock calls `onChoose`, so that the picture can hold still.
  constructor(onChoose) {
    this.#why.textContent = HINT;
    this.#svg.addEventListener("click", (event) => {
      const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.#svg.getScreenCTM().inverse());
      onChoose();
      this.#choose(Math.floor(point.x / SIDE), Math.floor(point.y / SIDE));
    });
    this.#svg.addEventListener("keydown", (event) => {
      if (!(event.key in ARROWS)) return;
      event.preventDefault();
      onChoose();
      const [right, down] = ARROWS[event.key];
      if (this.#chosen) this.#choose(this.#chosen[0] + right, this.#chosen[1] + down);
      else this.#choose(...(this.#frame?.blocks[0] ?? [0, 0]));
    });
  }

  show(frame, isPaused) {
    this.#frame = frame;
    if (!isPaused) this.#chosen = null;
    this.#svg.setAttribute("viewBox", `0 0 ${frame.width} ${frame.height}`);
    const marks = frame.blocks.flatMap(([column, row, mark, isConcealed]) =>
      (isConcealed ? ["concealed", mark] : [mark]).map((name) => this.#mark(name, column, row)),
    );
    document.getElementById("marks").replaceChildren(...marks);
    this.#explain();
  }

  #mark(name, column, row) {
    const use = document.createElementNS(this.#svg.namespaceURI, "use");
    use.setAttribute("href", `#mark-${name}`);
    place(use, column, row);
    return use;
  }

  #choose(column, row) {
    if (!this.#frame) return;
    const within = (value, pixels) => Math.max(0, Math.min(value, Math.ceil(pixels / SIDE) - 1));
    this.#chosen = [within(column, this.#frame.width), within(row, this.#frame.height)];
    this.#explain();
  }

  #explain() {
    this.#cursor.setAttribute("visibility", this.#chosen ? "visible" : "hidden");
    if (this.#chosen) place(this.#cursor, ...this.#chosen);
    const story = this.#chosen ? this.#story(...this.#chosen) : HINT;
    this.#why.classList.toggle("quiet", !this.#chosen);
    // A screen reader announces every assignment.
    if (this.#why.textContent !== story) this.#why.textContent = story;
  }

  #story(column, row) {
    const { frozen, blocks, width, method } = this.#frame;
    if (frozen) return "This picture was lost or late, so an older one stayed on screen.";
    if (method === "ffmpeg") return "FFmpeg does not say what it made of each macroblock.";
    const number = row * Math.ceil(width / SIDE) + column;
    const block = blocks.find((each) => each[0] === column && each[1] === row);
    return block?.[4] ?? `Macroblock ${number}: intact, though it may be predicted from earlier damage.`;
  }
}

function place(element, column, row) {
  element.setAttribute("x", column * SIDE);
  element.setAttribute("y", row * SIDE);
}
