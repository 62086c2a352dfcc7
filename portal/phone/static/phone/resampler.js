// Turns a browser's unevenly spaced readings into windows of one second at a steady rate.
//
// A sample is the mean, over its own 40 ms, of the line through the readings. The mean damps
// vibration that is too fast for 25 Hz and would otherwise pass for slow shaking. No line is drawn
// across a gap: a sample that readings do not wholly cover is null.
export const HZ = 25;
// Readings that are more than this many seconds apart cannot show shaking at 6 Hz.
const LONGEST_STEP = 0.08;

export class Resampler {
  #last = null;
  #second = null;
  #bins = [];

  // `emit` is given the Unix time of a window's first sample, and its samples.
  constructor(emit) {
    this.emit = emit;
  }

  // Adds one reading, [x, y, z], taken at a Unix time.
  add(time, axes) {
    const last = this.#last;
    const step = last ? time - last.time : Infinity;
    // Skip a repeated reading. A step back of a second or more means that the clock was set.
    if (step <= 0 && step > -1) return;
    this.#last = { time, axes };
    if (step > 0 && step <= LONGEST_STEP) this.#cover(last, step, axes);
    else this.#open(Math.floor(time));
  }

  // Emit the window that is being filled, since no more readings are coming for now.
  flush() {
    this.#open(null);
    this.#last = null;
  }

  #cover(last, step, axes) {
    // Positions are counted in samples from the window's start, which rounds far less than Unix
    // time.
    const length = step * HZ;
    let start = (last.time - this.#second) * HZ;
    for (let from = start; from < start + length; ) {
      if (from >= HZ) {
        this.#open(this.#second + 1);
        [start, from] = [start - HZ, 0];
      }
      const index = Math.floor(from);
      const to = Math.min(index + 1, start + length);
      const along = ((from + to) / 2 - start) / length;
      const bin = this.#bins[index];
      bin.share += to - from;
      axes.forEach((now, axis) => (bin.sums[axis] += (to - from) * (last.axes[axis] * (1 - along) + now * along)));
      from = to;
    }
  }

  #open(second) {
    if (second === this.#second) return;
    const mean = ({ share, sums }) => (share > 0.999 ? sums.map((sum) => Math.round((1000 * sum) / share) / 1000) : null);
    const samples = this.#bins.map(mean);
    if (samples.some(Boolean)) this.emit(this.#second + 0.5 / HZ, samples);
    this.#second = second;
    this.#bins = Array.from({ length: HZ }, () => ({ share: 0, sums: [0, 0, 0] }));
  }
}
