// The phone's page: its buttons, and what it shows and sounds.
import { Trace } from "../ictal/trace.js";
import { assess } from "./assess.js";
import { HZ, Resampler } from "./resampler.js";
import { Sensors } from "./sensors.js";
import { Sound } from "./sound.js";
import { Uplink, request } from "./uplink.js";

const PAIRING = "ictal-phone";
const RUNNING = "ictal-phone-running";
// How long "I'm fine" silences each sound. If the detector is still alarming then, it sounds again.
const HUSH_MS = { alarm: 10_000, warning: 10_000, unwatched: 120_000 };

const $ = (id) => document.getElementById(id);
const urls = $("phone").dataset;
const pairing = JSON.parse(localStorage.getItem(PAIRING));
const code = location.hash.slice(1);

function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function show({ tone, headline, detail }) {
  $("state").className = `state ${tone}`;
  write($("headline"), headline);
  write($("detail"), detail);
}

// Opening the link changes nothing, since cameras and messaging apps open links to preview them.
function offerToPair() {
  const replaces = pairing ? ` That ends any pairing with ${pairing.name}.` : "";
  show({ tone: "idle", headline: "Pair this phone?", detail: `It will send its motion and location to Ictal while this page is open.${replaces}` });
  $("pair").hidden = false;
  $("pair").onclick = async () => {
    $("pair").disabled = true;
    let detail = "Ictal cannot be reached. Try again.";
    try {
      const answer = await request(urls.claim, pairing, { method: "POST", body: new URLSearchParams({ code }) });
      const body = await answer.json();
      if (answer.ok) {
        localStorage.setItem(PAIRING, JSON.stringify(body));
        sessionStorage.removeItem(RUNNING);
        return location.replace(location.pathname);
      }
      detail = body.detail;
      $("pair").hidden = true;
      // The old link may have been opened again on the phone that it paired.
      if (body.paired) return location.replace(`${location.pathname}?refused`);
    } catch {
      $("pair").disabled = false;
    }
    show({ tone: "bad", headline: "Not paired", detail });
  };
}

function wear() {
  const phone = { running: false, startedAt: 0, motionAt: 0, coverage: 1, hidden: false, problem: "" };
  const refused = location.search === "?refused";
  history.replaceState(null, "", location.pathname);
  const [link, sound, trace] = [new Uplink(pairing, urls), new Sound(), new Trace($("trace"))];
  const resampler = new Resampler(sendWindow);
  let stalled = 0;
  const sensors = new Sensors((time, axes) => {
    resampler.add(time, axes);
    clearTimeout(stalled);
    stalled = setTimeout(() => resampler.flush(), 1500);
  });
  const tabs = new BroadcastChannel(PAIRING);
  let [sentFix, hush, testUntil, away] = [null, { tune: "", until: 0 }, 0, { since: 0, until: 0 }];

  function sendWindow(time, values) {
    const message = { time, signals: { acc: { hz: HZ, values } } };
    if (sensors.battery) message.battery = Math.round(100 * sensors.battery.level);
    // Each position is sent only once, since Ictal dates it by the message that carries it.
    if (sensors.fix !== sentFix && Date.now() - sensors.fix.at < 30_000) message.location = (sentFix = sensors.fix).location;
    phone.motionAt = Date.now();
    phone.coverage += (values.filter(Boolean).length / HZ - phone.coverage) / 5;
    link.sendWindow(message);
    trace.add(values);
  }

  async function start() {
    // An iPhone grants these only during the tap, which is over once its motion prompt is answered.
    const awake = sensors.keepAwake();
    sound.unlock();
    phone.problem = await Sensors.obstacle();
    if (phone.problem) {
      awake.then(() => phone.running || sensors.stop());
    } else {
      Object.assign(phone, { running: true, startedAt: Date.now(), coverage: 1 });
      sessionStorage.setItem(RUNNING, "yes");
      tabs.postMessage("started");
      sensors.start(!pairing.drill); // a drill must not move the real wearer on the map
      $("limits").open = false;
    }
    refresh();
  }

  function stop() {
    sensors.stop();
    resampler.flush();
    trace.clear();
    sessionStorage.removeItem(RUNNING);
    phone.running = $("more").open = false;
    refresh();
  }

  function press(event) {
    link.sendEvent({ time: Date.now() / 1000, event });
    const { tune } = assess(phone, link, Date.now());
    hush = { tune, until: event === "cancel" && tune ? Date.now() + HUSH_MS[tune] : 0 };
    refresh();
  }

  function notes(now) {
    const gap = Math.round((away.until - away.since) / 1000);
    const running = [
      !sound.allowed && "The sound is off. Tap anywhere to turn it on.",
      !sensors.awake && "The screen may go dark, which stops the watching. Tap anywhere. If this stays, turn off auto-lock and battery saving.",
      !sensors.located && "The location is unknown, so an alert cannot say where you are now.",
      gap >= 5 && now - away.until < 60_000 && `Nobody was watching for ${duration(gap)}, while this page was in the background.`,
    ];
    return [
      refused && !link.revoked && performance.now() < 60_000 && "That code did not work, so this phone is still paired as before.",
      ...(phone.running ? running : []),
      link.waiting > 2 && `${duration(link.waiting)} of motion is kept on this phone, waiting to be sent.`,
      link.dropped && "Over 12 hours of motion was waiting, so the oldest was dropped.",
      !link.store.works && "This browser will not keep data, so motion is lost while there is no network.",
      link.refusal && `Ictal refused a message: ${link.refusal}.`,
    ].filter(Boolean);
  }

  function refresh() {
    const now = Date.now();
    const told = assess(phone, link, now);
    show(told);
    // A warning that was cancelled at the last moment may already have become an alarm.
    const answered = told.tune === hush.tune || (hush.tune === "warning" && told.tune === "alarm");
    const hushed = answered && now < hush.until;
    sound.play(now < testUntil ? "alarm" : hushed ? "" : told.tune);
    if (phone.running) sensors.keepAwake();
    $("start").hidden = phone.running || link.revoked;
    $("buttons").hidden = link.revoked;
    $("more").hidden = !phone.running;
    showNumbers(link.status?.numbers ?? []);
    const texts = notes(now);
    if ($("notes").textContent !== texts.join("")) {
      $("notes").replaceChildren(...texts.map((textContent) => Object.assign(document.createElement("p"), { className: "notice warn", textContent })));
    }
  }

  write($("name"), pairing.name);
  [$("drill").hidden, $("stopping").hidden] = [!pairing.drill, pairing.drill];
  $("start").onclick = start;
  $("stop").onclick = tabs.onmessage = stop;
  $("help").onclick = () => press("help");
  $("cancel").onclick = () => press("cancel");
  $("test").onclick = () => (testUntil = Date.now() + 2000);
  // After a reload, the page starts with no tap, so the next one has to serve.
  addEventListener("click", () => {
    if (phone.running) sensors.keepAwake();
    sound.unlock();
  });
  document.addEventListener("visibilitychange", () => {
    phone.hidden = document.hidden;
    if (document.hidden) {
      resampler.flush();
      away = { since: Date.now(), until: 0 };
    } else {
      away.until = phone.startedAt = Date.now();
      if (phone.running) sound.unlock();
    }
    refresh();
  });
  setInterval(refresh, 500);
  refresh();
  if (sessionStorage.getItem(RUNNING)) start();
}

// The contacts to phone by hand. They stay on show if the server is then lost.
function showNumbers(contacts) {
  const box = $("numbers");
  box.hidden = !contacts.length;
  if (box.textContent === contacts.map(({ name, phone }) => name + phone).join("")) return;
  box.replaceChildren(...contacts.map(({ name, phone }) => {
    const link = Object.assign(document.createElement("a"), { className: "button", href: `tel:${phone}` });
    link.append(Object.assign(document.createElement("b"), { textContent: name }), phone);
    return link;
  }));
}

function duration(seconds) {
  return seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
}

navigator.serviceWorker?.register(urls.worker).catch(() => {});
// A new code may be opened in this tab, or used in another.
addEventListener("hashchange", () => location.reload());
addEventListener("storage", ({ key }) => {
  if (key !== PAIRING) return;
  sessionStorage.removeItem(RUNNING);
  location.reload();
});
if (code) offerToPair();
else if (pairing) wear();
else show({ tone: "idle", headline: "Not paired", detail: "Someone on the care team can log in to Ictal and show a pairing code. Scan it with this phone." });
