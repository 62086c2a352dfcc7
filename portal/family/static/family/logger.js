// Copies a new Sensor Logger address.
(() => {
  const [address, copy, done] = ["logger-address", "copy", "done"].map((id) => document.getElementById(id));
  copy.addEventListener("click", async () => {
    try {
      await navigator.clipboard.writeText(address.textContent);
      copy.textContent = "Copied";
    } catch {
      // Over plain HTTP, a page may not write to the clipboard.
      getSelection().selectAllChildren(address);
      copy.textContent = "Selected";
    }
  });
  // A phone may reload this page on the way back from the app, which must not replace the address.
  history.replaceState(null, "", done.href);
})();
