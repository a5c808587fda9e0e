// The controls that change the channel and the receiver.

const byId = (id) => document.getElementById(id);
const rate = (value) => (value ? value.toExponential(1).replace(".0e", "e") : "0");
const percent = (value) => `${Number((100 * value).toPrecision(2))}%`;
const runOf = (unit) => (value) => (value === null ? "none" : `${value} ${unit}`);

const SLIDERS = {
  ber: { steps: [0, 1e-5, 5e-5, 1e-4, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3, 1e-2, 2e-2, 5e-2], format: rate },
  loss: { steps: [0, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5], format: percent },
  radio_fer: { steps: [0, 0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.1, 0.2, 0.3, 0.5], format: percent },
  radio_fer_burst: { steps: [null, 2, 3, 5, 10, 25], format: runOf("frames") },
  ber_burst: { steps: [null, 8, 16, 32, 64, 128, 256, 512, 1024], format: runOf("bits") },
  loss_burst: { steps: [null, 2, 3, 5, 10, 25, 50], format: runOf("blocks") },
};

export class Steering {
  #settings = {};

  constructor(send) {
    for (const [key, { steps }] of Object.entries(SLIDERS)) {
      byId(key).addEventListener("input", (event) => {
        const value = steps[event.target.valueAsNumber];
        label(key, value);
        send({ type: "channel", key, value });
      });
    }
    for (const type of ["method", "recovery"]) {
      byId(type).addEventListener("change", (event) => send({ type, name: event.target.value }));
    }
    byId("burst").addEventListener("click", () => send({ type: "burst" }));
  }

  // Follows changes only, such as another browser's, so as not to move a control that is being held.
  show({ settings, measured }) {
    for (const [key, value] of Object.entries(settings)) {
      if (value === this.#settings[key]) continue;
      if (key in SLIDERS) moveSlider(key, value);
      else byId(key).value = value;
    }
    this.#settings = settings;
    for (const [key, value] of Object.entries(measured)) {
      byId(`${key}-measured`).textContent = SLIDERS[key].format(value);
    }
  }
}

function moveSlider(key, value) {
  const { steps } = SLIDERS[key];
  if (!steps.includes(value)) {
    steps.push(value);
    steps.sort((one, other) => one - other);
  }
  Object.assign(byId(key), { max: steps.length - 1, value: steps.indexOf(value) });
  label(key, value);
}

function label(key, value) {
  const text = SLIDERS[key].format(value);
  byId(`${key}-value`).textContent = text;
  byId(key).setAttribute("aria-valuetext", text);
}
