// The phone's buzzer. It never vibrates, because the phone would measure that as shaking.
// Each tune is its period in seconds, and its notes as [start, length, Hz].
const TUNES = {
  alarm: [1, [[0, 0.5, 1400], [0.5, 0.5, 1900]]],
  warning: [1, [[0, 0.2, 1400]]],
  unwatched: [5, [[0, 0.25, 1050], [0.3, 0.25, 790], [0.6, 0.4, 525]]],
};

export class Sound {
  #context = null;
  #tune = "";
  #next = 0;
  #notes = [];

  get allowed() {
    return this.#context?.state === "running";
  }

  // Browsers keep a page silent until this has been called during a tap.
  unlock() {
    // On an iPhone, this kind of sound is played even when the ringer is switched off.
    if (navigator.audioSession) navigator.audioSession.type = "playback";
    this.#context ??= new AudioContext();
    this.#context.resume().catch(() => {});
  }

  // Call at least once a second with the tune that should be playing, or "".
  play(tune) {
    if (tune !== this.#tune) {
      for (const note of this.#notes) note.stop();
      [this.#tune, this.#next, this.#notes] = [tune, 0, []];
    }
    if (!tune || !this.allowed || this.#next > this.#context.currentTime + 1) return;
    const [period, notes] = TUNES[tune];
    const start = Math.max(this.#next, this.#context.currentTime);
    const fresh = notes.map(([at, length, hz]) => this.#note(start + at, length, hz));
    [this.#next, this.#notes] = [start + period, [...this.#notes.slice(-notes.length), ...fresh]];
  }

  #note(start, length, frequency) {
    const note = new OscillatorNode(this.#context, { type: "square", frequency });
    note.connect(this.#context.destination);
    note.start(start);
    note.stop(start + length);
    return note;
  }
}
