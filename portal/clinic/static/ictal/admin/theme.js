// Corrections to Unfold, the admin's theme. They are made before its own scripts read the page.
document.addEventListener("alpine:init", () => {
  // Unfold writes a chosen file's name into the nearest text box, which on our pages is another
  // field. This flag tells it to leave an input alone.
  for (const input of document.querySelectorAll("input[type=file]")) input.hasChangeListener = true;
  // Alpine writes a style that is given as text into an attribute, which the security policy forbids.
  document.getElementById("changelist-actions")?.setAttribute("x-bind:style", "{ width: changeListWidth + 'px' }");
});
