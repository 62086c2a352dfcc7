// Lines a video up with the clip, and marks on the signals the moment that it is showing.
const [list, viewer, plot] = ["attachments", "viewer", "plot"].map((id) => document.getElementById(id));
const onset = Number(document.getElementById("episode").dataset.onset);
const line = Object.assign(document.createElement("div"), { id: "playhead", hidden: true });
let followed;

function mark() {
  const [range, panels] = [plot.layout?.xaxis.range, plot.querySelectorAll(".nsewdrag")];
  if (!followed || !range || !panels.length) return;
  const second = Number(followed.dataset.starts) + followed.currentTime - onset;
  const across = (second - range[0]) / (range[1] - range[0]);
  const [box, whole, outer] = [panels[0], plot, viewer].map((part) => part.getBoundingClientRect());
  line.hidden = !(across >= 0 && across <= 1);
  line.style.left = `${box.left - outer.left + across * box.width}px`;
  line.style.top = `${box.top - outer.top}px`;
  line.style.height = `${whole.bottom - box.top - 40}px`;
}

function follow({ target }) {
  if (target.dataset.starts) followed = target;
  mark();
}

async function lineUp({ target }) {
  if (!target.dataset.lineUp) return;
  const figure = target.closest("figure");
  const [video, said] = [figure.querySelector("video"), figure.querySelector("[role=status]")];
  const second = video.currentTime;
  const token = document.querySelector("[name=csrfmiddlewaretoken]").value;
  const body = new URLSearchParams({ csrfmiddlewaretoken: token, onset_at: second });
  const answer = await fetch(target.dataset.lineUp, { method: "POST", body }).catch(() => null);
  if (answer?.status !== 204) return void (said.textContent = "That was not saved. Reload the page.");
  video.dataset.starts = onset - second;
  said.textContent = "The line on the signals follows the video.";
  follow({ target: video });
}

viewer.append(line);
list.addEventListener("click", lineUp);
// A player's events do not bubble, so they are caught on their way down.
for (const name of ["timeupdate", "seeked"]) list.addEventListener(name, follow, true);
// The signals are drawn again whenever they are zoomed, panned or resized.
new MutationObserver(mark).observe(plot, { childList: true, subtree: true });
