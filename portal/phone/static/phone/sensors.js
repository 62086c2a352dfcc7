// Reads the phone's motion, location and battery, and keeps its screen on.
const STANDARD_GRAVITY = 9.80665;
const LOCATE_MS = 15_000;
// A position less accurate than this many metres would send help to the wrong street.
const VAGUEST = 500;

export class Sensors {
  battery = null;
  // The newest fix, and when it was taken.
  fix = null;
  located = true;
  awake = true;
  #origin = 0;
  #lock = null;
  #asking = false;
  #timer = 0;

  // `onReading` is given a Unix time, and [x, y, z] in g.
  constructor(onReading) {
    this.onReading = onReading;
    navigator.getBattery?.().then((battery) => (this.battery = battery), () => {});
  }

  // Why there can be no motion, or "". On an iPhone this shows a prompt, and must follow a tap.
  static async obstacle() {
    if (!isSecureContext) return "Browsers give motion only to an https address, and this is not one.";
    if (!window.DeviceMotionEvent) return "This browser cannot read the phone's motion.";
    const answer = await (DeviceMotionEvent.requestPermission?.() ?? Promise.resolve("granted")).catch(() => "prompt");
    if (answer === "denied") return "Motion was not allowed. Close the browser fully, open this page again, and choose Allow.";
    return answer === "granted" ? "" : "Press Start watching, and allow motion.";
  }

  start(withLocation) {
    clearInterval(this.#timer);
    addEventListener("devicemotion", this.#read);
    if (withLocation) {
      this.#locate();
      this.#timer = setInterval(() => this.#locate(), LOCATE_MS);
    }
  }

  stop() {
    removeEventListener("devicemotion", this.#read);
    clearInterval(this.#timer);
    this.#lock?.release();
  }

  // The browser may release the wake lock at any time, so the page calls this repeatedly. Safari
  // grants it only during a tap, or once it has been granted during one.
  async keepAwake() {
    if (this.#asking || document.hidden || this.#lock?.released === false) return;
    this.#asking = true;
    this.#lock = await navigator.wakeLock?.request("screen").catch(() => null);
    [this.awake, this.#asking] = [Boolean(this.#lock), false];
  }

  #read = (event) => {
    const { x, y, z } = event.accelerationIncludingGravity ?? {};
    if (![x, y, z].every(Number.isFinite)) return;
    // An event's timestamp is steady, but stops while the phone sleeps, so its origin is corrected.
    const origin = Date.now() - performance.now();
    if (Math.abs(origin - this.#origin) > 1000) this.#origin = origin;
    this.onReading((this.#origin + event.timeStamp) / 1000, [x, y, z].map((axis) => axis / STANDARD_GRAVITY));
  };

  #locate() {
    const found = ({ coords }) => {
      this.located = coords.accuracy <= VAGUEST;
      if (this.located) this.fix = { at: Date.now(), location: { lat: coords.latitude, lon: coords.longitude } };
    };
    const options = { enableHighAccuracy: true, maximumAge: LOCATE_MS, timeout: LOCATE_MS };
    navigator.geolocation?.getCurrentPosition(found, () => (this.located = false), options);
  }
}
