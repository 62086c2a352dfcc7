// Unfold writes a chosen file's name into the nearest text box, which on our pages is another
// field. This flag tells it to leave an input alone.
for (const input of document.querySelectorAll("input[type=file]")) input.hasChangeListener = true;
