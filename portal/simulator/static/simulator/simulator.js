// Asks the server to send each second of simulated signal, and shows what the detectors make of it.
import { Trace } from "../ictal/trace.js";

const $ = (id) => document.getElementById(id);
const form = $("simulator");
const sliders = [...form.querySelectorAll("[type=range]")];
const buttons = [...form.querySelectorAll("[data-scenario]")];
const trace = new Trace($("trace"));

// The scenario that is playing with its next second, and the Unix time at which that is due.
let run = null;
let time = "";
let held = {};
let shown = "";
// Steps are queued, since each goes on from where the one before ended.
let queue = Promise.resolve();

function label(slider) {
  const text = `${slider.value} ${slider.dataset.unit}`;
  slider.previousElementSibling.textContent = text;
  slider.setAttribute("aria-valuetext", text);
  slider.parentElement.classList.toggle("held", slider.id in held);
}

function showProblem(text) {
  $("problem").hidden = !text;
  $("problem").textContent = text;
}

function choose(scenario, note = "") {
  [run, held] = [scenario && { scenario, second: 0 }, {}];
  for (const button of buttons) button.setAttribute("aria-pressed", button.dataset.scenario === scenario);
  sliders.forEach(label);
  if (!run) $("playing").textContent = note;
}

async function send(current, sliding, event) {
  const body = new URLSearchParams({ ...current, ...sliding, time, event, csrfmiddlewaretoken: form.csrfmiddlewaretoken.value });
  const answer = await fetch(form.action, { method: "POST", body, redirect: "error", signal: AbortSignal.timeout(10_000) });
  const step = await answer.json();
  showProblem(step.problem && `Not sent: ${step.problem}.`);
  if (!answer.ok) return;
  [current.second, time] = [step.second, step.time];
  trace.add(step.motion);
  if (current !== run) return;
  for (const slider of sliders.filter(({ id }) => id in step.levels && !(id in held))) {
    slider.value = step.levels[slider.id];
    label(slider);
  }
  const title = buttons.find(({ dataset }) => dataset.scenario === run.scenario).textContent;
  const clock = `${Math.floor(run.second / 60)}:${String(run.second % 60).padStart(2, "0")}`;
  const dead = Number($("battery").value) === 0 ? " The battery is dead, so nothing is being sent." : "";
  $("playing").textContent = `${title}, simulated: ${clock}.${dead}`;
  if (run.second >= form.dataset.length) choose(null, "The scenario has ended.");
}

function step(event = "") {
  // With nothing playing, an event goes alone: a scenario at its end has no samples left.
  const [current, sliding] = [run ?? { scenario: "rest", second: form.dataset.length }, { ...held }];
  const lost = () => showProblem("Not sent: the server does not answer, or you are logged out.");
  return (queue = queue.then(() => send(current, sliding, event)).catch(lost));
}

async function refresh() {
  const answer = await fetch(form.dataset.verdicts, { redirect: "error", signal: AbortSignal.timeout(10_000) });
  if (!answer.ok) throw new Error(answer.statusText);
  const fresh = await answer.text();
  if (fresh !== shown) $("verdicts").innerHTML = shown = fresh;
}

async function tick() {
  const began = Date.now();
  if (run) await step();
  if (!document.hidden) $("verdicts").classList.toggle("stale", await refresh().then(() => false, () => true));
  setTimeout(tick, Math.max(100, began + (run ? 1000 : 2000) - Date.now()));
}

for (const button of buttons) {
  button.onclick = () => {
    choose(button.dataset.scenario);
    step();
  };
}
for (const slider of sliders) {
  slider.oninput = () => {
    const value = slider.value;
    if (!run) choose("rest");
    held[slider.id] = value;
    // Shaking is made of both its force and its rate.
    if (slider.id === "force" || slider.id === "rate") Object.assign(held, { force: $("force").value, rate: $("rate").value });
    sliders.forEach(label);
  };
}
$("help").onclick = () => step("help");
$("stop").onclick = () => {
  choose(null, "Stopped.");
  step("cancel");
};
sliders.forEach(label);
tick();
