// The button is hidden until it can work.
const button = document.getElementById("print");
button.hidden = false;
button.addEventListener("click", () => print());
