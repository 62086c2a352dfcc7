// The clip viewer. The server thins each view afresh, so zooming in reaches every sample.
import { figure } from "./figure.js";

const byId = (id) => document.getElementById(id);
const [viewer, plot, tools, state] = ["viewer", "plot", "eeg-tools", "viewer-state"].map(byId);
const episode = byId("episode").dataset;
const zero = Number(episode.onset);
const marks = { onset: 0, alarm: episode.alarm - zero, end: episode.end - zero };
const CONFIG = { displayModeBar: false, responsive: true, showTips: false, doubleClick: false };
const SHORTEST = 0.2;

let clip, view, score, request, pointer = null;

/** Seconds from the onset as the patient's wall time, formatted for a datetime-local field. */
const wallTime = (seconds) =>
  new Date((zero + seconds) * 1000).toLocaleString("sv", { timeZone: episode.zone }).replace(" ", "T");

function draw() {
  const style = getComputedStyle(viewer);
  const names = ["ink", "muted", "line", "link", "bad", "warn", "card"];
  const theme = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
  const [scale, width] = [Number(tools.elements.scale.value), plot.clientWidth];
  const clock = (seconds) => wallTime(seconds).slice(11);
  const { data, layout } = figure({ panels: clip.panels, score, view, scale, marks, clock, width, theme });
  return Plotly.react(plot, data, layout, CONFIG);
}

/** Fetch the current view, or at first the whole clip. False if that failed or was overtaken. */
async function load() {
  request?.abort();
  request = new AbortController();
  const query = new URLSearchParams(new FormData(tools));
  if (view) ["start", "end"].forEach((name, i) => query.set(name, view[i]));
  try {
    const answer = await fetch(`${viewer.dataset.traces}?${query}`, { signal: request.signal });
    if (!answer.ok) throw new Error(`HTTP ${answer.status}`);
    clip = await answer.json();
  } catch (error) {
    if (error.name !== "AbortError") state.textContent = "The clip could not be loaded. Reload the page.";
    return false;
  }
  if (!clip.panels.length) state.textContent = "No signal was recorded around this episode.";
  else state.textContent = clip.complete ? "" : "This clip is still being recorded.";
  return clip.panels.length > 0;
}

async function show(start, end) {
  const [first, last] = clip.whole;
  const span = Math.min(Math.max(end - start, SHORTEST), last - first);
  start = Math.min(Math.max((start + end - span) / 2, first), last - span);
  view = [start, start + span];
  draw();
  if (await load()) draw();
}

function followButtons() {
  viewer.addEventListener("click", ({ target }) => {
    const { pan, zoom, show: part } = target.closest("button")?.dataset ?? {};
    const [span, middle] = [view[1] - view[0], (view[0] + view[1]) / 2];
    if (pan) show(view[0] + span * pan, view[1] + span * pan);
    if (zoom) show(middle - (span * zoom) / 2, middle + (span * zoom) / 2);
    if (part) show(...(part === "whole" ? clip.whole : [marks.onset - 3, marks.onset + 7]));
  });
  tools.addEventListener("change", ({ target }) => (target.name === "scale" ? draw() : show(...view)));
  plot.on("plotly_relayout", (change) => {
    if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) show(...plot.layout.xaxis.range);
  });
  new MutationObserver(draw).observe(document.documentElement, { attributeFilter: ["class"] });
}

function followPointer() {
  const readout = byId("readout");
  const help = [...readout.childNodes];
  plot.addEventListener("mousemove", ({ clientX }) => {
    const box = plot.querySelector(".nsewdrag").getBoundingClientRect();
    const across = Math.min(Math.max((clientX - box.left) / box.width, 0), 1);
    pointer = view[0] + across * (view[1] - view[0]);
    const verdict = score.find(({ x }) => x >= pointer);
    const said = verdict ? `. Detector: ${[verdict.level, verdict.reason].filter(Boolean).join(", ")}` : "";
    readout.textContent = `${wallTime(pointer).slice(11)}, ${pointer.toFixed(1)} s from the onset${said}`;
  });
  plot.addEventListener("mouseleave", () => {
    pointer = null;
    readout.replaceChildren(...help);
  });
}

/** Editing the review's onset or end moves its mark. O and E set them to the pointer's time. */
function followReview() {
  const seconds = (wall) => Date.parse(`${wall}Z`) / 1000;
  for (const name of ["onset", "end"]) {
    const field = byId(`id_${name}`);
    const [saved, savedWall] = [marks[name], seconds(wallTime(marks[name]))];
    const move = () => {
      marks[name] = field.value ? saved + seconds(field.value) - savedWall : saved;
      draw();
    };
    field.addEventListener("change", move);
    field.labels[0].addEventListener("shortcut", (event) => {
      if (pointer === null) return;
      event.preventDefault();
      field.value = wallTime(pointer);
      move();
    });
  }
}

// Plotly is loaded from here, so that the review form never waits for it.
const plotly = new Promise((onload, onerror) => {
  const script = Object.assign(document.createElement("script"), { onload, onerror });
  script.src = viewer.dataset.plotly;
  document.head.append(script);
});

if (await load()) {
  [view, score] = [clip.whole, clip.score];
  const channels = clip.panels.filter(({ signal }) => signal === "eeg").flatMap(({ lines }) => lines);
  tools.elements.channel.append(...channels.map(({ name }) => new Option(name, name)));
  tools.hidden = !channels.length;
  await plotly;
  await draw();
  followButtons();
  followPointer();
  followReview();
} else {
  for (const part of viewer.querySelectorAll(".tools, #plot, #readout")) part.hidden = true;
}
