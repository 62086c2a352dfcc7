// Draws the last 20 s of motion in an SVG of 500 by 60, as its distance from 1 g.
export class Trace {
  #sizes = [];

  constructor(svg) {
    this.line = svg.querySelector("polyline");
  }

  // Rows of [x, y, z] in g, at 25 Hz. A missing one is null.
  add(rows) {
    this.#sizes = [...this.#sizes, ...rows.map((row) => row && Math.hypot(...row))].slice(-500);
    const left = 500 - this.#sizes.length;
    const point = (size, i) => `${left + i},${(30 - 29 * Math.tanh(size - 1)).toFixed(1)}`;
    this.line.setAttribute("points", this.#sizes.map((size, i) => (size === null ? "" : point(size, i))).join(" "));
  }

  clear() {
    this.#sizes = [];
    this.add([]);
  }
}
