// Keyboard shortcuts on an episode's page. An element's data-key lists the keys that click it.
"use strict";
(() => {
  const form = document.getElementById("review");
  const { verdict, cause } = form.elements;
  const doubt = document.getElementById("stray-keys");
  const keyed = (key) => [...document.querySelectorAll("[data-key]")].find((one) => one.dataset.key.split(" ").includes(key));
  // A word that is typed outside a box acts as a run of shortcuts, and may change the verdict.
  let mayBeAWord = false;
  let verdictWasChanged = false;
  // The digit that has just chosen a usual cause, in case it was the start of a typed one.
  let digit = "";

  for (const button of form.querySelectorAll("[data-cause]")) {
    button.addEventListener("click", () => {
      verdict.value = "rejected";
      cause.value = button.dataset.cause;
    });
  }

  // What is typed after Reject is its cause. The arrow keys also click a radio button.
  const reject = form.querySelector("[value=rejected]");
  reject.addEventListener("pointerup", () => reject.addEventListener("click", () => cause.focus(), { once: true }));

  function typeInCause(event) {
    if (event.key.length > 1) return void (digit = "");
    if (digit) [cause.value, digit] = [digit, ""];
    else if (!cause.value && /\d/.test(event.key) && keyed(event.key)?.dataset.cause) {
      event.preventDefault();
      keyed(event.key).click();
      digit = event.key;
    }
  }

  function save() {
    const isAnotherVerdict = verdict.value === "rejected" && /^[cu]$/i.test(cause.value);
    if ((mayBeAWord || isAnotherVerdict) && doubt.hidden) doubt.hidden = false;
    else form.requestSubmit();
  }

  function useShortcut(event, key) {
    const element = keyed(key);
    const isLetter = /^\p{L}$/u.test(key);
    mayBeAWord ||= isLetter && (!element || verdictWasChanged);
    if (!element || (mayBeAWord && element.matches("a"))) return;
    verdictWasChanged ||= element.name === "verdict" && Boolean(verdict.value) && !element.checked;
    event.preventDefault();
    // Drop the focus, so that Enter saves the review even if a click left the focus on a button.
    event.target.blur();
    if (element.dispatchEvent(new Event("shortcut", { cancelable: true }))) element.click();
    if (element === reject) cause.focus();
  }

  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
    const { target } = event;
    const key = event.key.toLowerCase();
    const typing = target.matches("input:not([type=radio], [type=checkbox]), select:not(#eeg-tools *), textarea");
    if (key === "escape" && typing) return target.blur();
    if (key === "enter") {
      const ours = typing ? form.contains(target) : !target.matches("a, button, summary");
      if (ours && !event.shiftKey) {
        event.preventDefault();
        if (!event.repeat) save();
      }
      return;
    }
    if (target === cause) return typeInCause(event);
    if (target.type === "datetime-local") mayBeAWord ||= /^(?![ap])\p{L}$/u.test(key);
    // Left and right pan the clip. Up and down are left to move through a list or the verdicts.
    const pans = key.startsWith("arrow") && target.matches("select");
    if ((!typing || pans) && !target.matches("video")) useShortcut(event, key);
  });
})();
