// Keyboard shortcuts on an episode's page. An element's data-key lists the keys that click it.
"use strict";
(() => {
  const form = document.getElementById("review");

  for (const button of form.querySelectorAll("[data-cause]")) {
    button.addEventListener("click", () => {
      form.elements.verdict.value = "rejected";
      form.elements.cause.value = button.dataset.cause;
    });
  }

  // An impatient second Enter must not review the episode twice.
  let sent = false;
  form.addEventListener("submit", (event) => {
    if (sent) event.preventDefault();
    sent = true;
  });
  addEventListener("pageshow", () => (sent = false));

  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
    const { target } = event;
    const key = event.key.toLowerCase();
    const typing = target.matches("input:not([type=radio]), select, textarea");
    if (key === "escape" && typing) return target.blur();
    if (key === "enter") {
      const ours = typing ? form.contains(target) : !target.matches("a, button, summary");
      if (ours && !event.shiftKey) {
        event.preventDefault();
        if (!event.repeat) form.requestSubmit();
      }
      return;
    }
    if (typing || (target.matches("input") && key.startsWith("arrow"))) return;
    const keyed = [...document.querySelectorAll("[data-key]")];
    const element = keyed.find((one) => one.dataset.key.split(" ").includes(key));
    if (!element) return;
    event.preventDefault();
    // Drop the focus, so that Enter saves the review even if a click left the focus on a button.
    target.blur();
    if (element.dispatchEvent(new Event("shortcut", { cancelable: true }))) element.click();
  });
})();
