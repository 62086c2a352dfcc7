// Sends the phone's messages over HTTP, and keeps each until it has a receipt. Events go first,
// then live windows, then the backlog, starting with its latest minute.
import { NO_RECEIPT } from "./assess.js";
import { Store } from "./store.js";

const TIMEOUT_MS = 8000;
const STATUS_MS = 3000;
const MOST_WINDOWS = 12 * 3600;

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// With no cookies, a browser shows no password box of its own on a 401.
export function request(url, pairing, options = {}) {
  const headers = pairing ? { Authorization: `Basic ${btoa(`${pairing.username}:${pairing.password}`)}` } : {};
  return fetch(url, { headers, credentials: "omit", signal: AbortSignal.timeout(TIMEOUT_MS), ...options });
}

export class Uplink {
  // The alarm state in the latest receipt, and when that came.
  state = "ok";
  receiptAt = 0;
  // When a live window was last stored, and since when they have been without a break.
  liveAt = 0;
  liveSince = 0;
  // What the server says of protection and alerts, and when it did.
  status = null;
  statusAt = 0;
  revoked = false;
  refusal = "";
  events = [];
  waiting = 0;
  dropped = false;
  #inFlight = new Map();
  #sendingEvents = false;
  #serverTime = 0;

  constructor(pairing, urls) {
    Object.assign(this, { pairing, urls });
    // Each wearer has a store, so that what was recorded for one is never sent as another's.
    this.store = new Store(`ictal-phone-${pairing.patient}-${pairing.drill ? "drill" : "real"}`);
    this.store.latest("events", Infinity).then((kept) => this.events.unshift(...kept));
    this.#repeat(() => this.#sendEvents(), 1000);
    this.#repeat(() => this.#sendBacklog(), 2000);
    this.#repeat(() => this.#askStatus(), STATUS_MS);
  }

  sendWindow(message) {
    this.store.put("windows", message);
    const sending = this.#deliver("windows", message, this.urls.live).then((answer) => {
      this.#inFlight.delete(message.time);
      if (answer !== "receipt") return;
      if (Date.now() - this.liveAt > NO_RECEIPT) this.liveSince = Date.now();
      this.liveAt = Date.now();
    });
    this.#inFlight.set(message.time, sending);
  }

  sendEvent(message) {
    this.store.put("events", message);
    this.events.push(message);
    this.#sendEvents();
  }

  async #repeat(work, ms) {
    while (!this.revoked) {
      await work().catch(() => {});
      await pause(ms);
    }
  }

  // Events go one at a time, so that a cancel never overtakes the call for help that it withdraws.
  async #sendEvents() {
    if (this.#sendingEvents) return;
    this.#sendingEvents = true;
    for (let next; (next = this.events[0]) && (await this.#deliver("events", next, this.urls.live)); ) {
      this.events = this.events.filter((event) => event !== next);
    }
    this.#sendingEvents = false;
  }

  async #sendBacklog() {
    for (;;) {
      const kept = await this.store.count("windows");
      this.waiting = Math.max(0, kept - this.#inFlight.size);
      if (kept > MOST_WINDOWS) {
        this.dropped = true;
        await this.store.removeOldest("windows", kept - MOST_WINDOWS);
      }
      const due = (await this.store.latest("windows", 60)).filter(({ time }) => !this.#inFlight.has(time));
      if (!due.length) return;
      for (const message of due) {
        await Promise.all(this.#inFlight.values());
        if (this.events.length || !(await this.#deliver("windows", message, this.urls.backlog))) return;
      }
      if (!this.store.works) return;
    }
  }

  // Returns "receipt" or "refusal" if the message is done with, and "" if it must be sent again.
  async #deliver(table, message, url) {
    let answer, body;
    try {
      answer = await request(url, this.pairing, { method: "POST", body: JSON.stringify(message) });
      body = await answer.json();
    } catch {
      return "";
    }
    if (answer.status === 401) this.revoked = true;
    if (body?.type === "receipt") {
      // Answers can overtake one another, and an old one must not end an alarm.
      if (body.time >= this.#serverTime || Date.now() - this.receiptAt > TIMEOUT_MS) {
        // A receipt does not say whether a warning is for a fall, so ask without waiting for the
        // next turn. If this request fails, that turn still comes.
        if (body.state !== this.state) this.#askStatus().catch(() => {});
        [this.state, this.receiptAt, this.#serverTime] = [body.state, Date.now(), body.time];
      }
    } else if (body?.type === "refusal" && answer.status !== 429) {
      this.refusal = body.reason;
    } else {
      return "";
    }
    await this.store.remove(table, message.time);
    return body.type;
  }

  async #askStatus() {
    const answer = await request(this.urls.status, this.pairing);
    const body = await answer.json();
    if (answer.ok) [this.status, this.statusAt] = [body, Date.now()];
    else if (answer.status === 403 && body.detail) this.revoked = true;
  }
}
