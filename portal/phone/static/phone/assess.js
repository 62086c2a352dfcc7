// Decides which one message the wearer sees, from the state of the phone and of its connection. It
// says "Watching" only on fresh evidence. Times are in milliseconds.
const NO_MOTION = 5000;
export const NO_RECEIPT = 15_000;
const NO_STATUS = 30_000;
// The server takes this long to see that data has begun to arrive.
const SETTLING = 20_000;
const ALARM_LAPSES = 60_000;

const shown = (tone, headline, detail, tune = "") => ({ tone, headline, detail, tune });
const unwatched = (detail) => shown("bad", "Nobody is watching", detail, "unwatched");
const sentence = (text) => (text ? `${text[0].toUpperCase()}${text.slice(1)}.` : "");

// `phone` has `running`, `startedAt`, `motionAt`, `coverage`, `hidden` and `problem`.
export function assess(phone, link, now) {
  if (link.revoked) {
    const detail = "This phone has been unpaired. Scan a new code to use it again.";
    return phone.running ? unwatched(detail) : shown("idle", "Not paired", detail);
  }
  const status = now - link.statusAt < NO_STATUS ? link.status : null;
  const unsent = link.events.at(-1);
  if (unsent && now - 1000 * unsent.time > 2000) {
    return unsent.event === "help"
      ? shown("bad", "Help is NOT sent", "Ictal cannot be reached. Phone for help yourself. This page keeps trying.", "unwatched")
      : shown("bad", "Cancel is NOT sent", "Ictal cannot be reached, so nobody is watching. Tell your contacts yourself.", "unwatched");
  }
  if (unsent?.event === "help") return shown("bad", "Calling for help…", "");
  if (!phone.running) return shown("idle", "Not watching", phone.problem || status?.alert || "Strap the phone on, and press Start watching.");

  const state = now - link.receiptAt < ALARM_LAPSES ? link.state : "ok";
  const trouble = troubleOf(phone, link, status, now);
  const stranded = (tune) => shown("bad", "Nobody could be reached", `Phone for help yourself. ${trouble || ""}`.trim(), tune);
  if (state === "alarm" && status?.nobody_reached) return stranded("alarm");
  if (state === "alarm") return shown("bad", "Alarm", trouble || `${sentence(status?.reason)} ${status?.alert ?? ""}`, "alarm");
  if (trouble) return status?.nobody_reached ? stranded("unwatched") : unwatched(trouble);
  if (state === "warning" && status?.fall) return shown("warn", "Have you fallen?", "If you stay down, your contacts will be alerted. If you are fine, press I'm fine.", "warning");
  if (state === "warning") return shown("warn", "Is this a seizure?", "If the shaking goes on, your contacts will be alerted. If you are fine, press I'm fine and hold still.", "warning");
  if (status?.nobody_reached) return stranded();
  if (status?.alert) return shown("warn", "An alert is open", status.alert);
  if (!status || link.liveAt < phone.startedAt || status.protection === "unprotected") return shown("idle", "Starting…", "Not watched yet.");
  if (status.protection === "paused") return shown("idle", "Paused", status.detail);
  if (status.protection === "degraded") return shown("warn", "Watching, with a fault", status.detail);
  return link.pairing.drill
    ? shown("idle", "Ready for a drill", "Shake the phone hard and fast for half a minute. This protects nobody.")
    : shown("good", "Watching", "Keep this page on the screen.");
}

function troubleOf(phone, link, status, now) {
  const quiet = (at) => now - Math.max(at, phone.startedAt);
  if (phone.hidden) return "This page is in the background, where the browser gives it no motion.";
  if (quiet(phone.motionAt) > NO_MOTION) return "No usable motion is coming from this phone. Allow motion sensors in the browser's site settings.";
  if (phone.coverage < 0.6) return "This phone's motion comes too slowly to show a seizure. Turn off battery saving, or try another browser.";
  if (quiet(link.liveAt) > NO_RECEIPT) return "Ictal cannot be reached. The motion is kept, and will be sent when it can be.";
  if (quiet(link.statusAt) > NO_STATUS) return "Ictal does not say whether it is checking the motion.";
  if (status?.protection === "unprotected" && link.liveAt && quiet(link.liveSince) > SETTLING) return status.detail;
  return "";
}
