// Keeps the Connect page's last messages current, and copies its examples and address.
(() => {
  const REFRESH_MS = 1500;
  const [list, stale, hold] = ["last-messages", "stale", "hold"].map((id) => document.getElementById(id));
  let held = false;
  let shown = "";

  async function refresh() {
    const answer = await fetch(list.dataset.url, { redirect: "error", signal: AbortSignal.timeout(10_000) });
    if (!answer.ok) throw new Error(answer.statusText);
    const fresh = await answer.text();
    if (fresh !== shown && !held) list.innerHTML = shown = fresh;
  }

  async function keepCurrent() {
    if (!document.hidden && !held) stale.hidden = await refresh().then(() => true, () => false);
    setTimeout(keepCurrent, REFRESH_MS);
  }

  async function copy(button) {
    const code = button.closest(".example, .address").querySelector("code");
    try {
      await navigator.clipboard.writeText(code.textContent);
      button.textContent = "Copied";
    } catch {
      // Over plain HTTP, a page may not write to the clipboard.
      getSelection().selectAllChildren(code);
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 2000);
  }

  hold.addEventListener("click", () => {
    held = !held;
    hold.textContent = held ? "Resume" : "Pause";
  });
  for (const button of document.querySelectorAll("[data-copy]")) button.addEventListener("click", () => copy(button));
  // Reloading the answer to a form would make another password, or another patient.
  history.replaceState(null, "", list.dataset.page);
  keepCurrent();
})();
