// Shows new texts and calls as they come, without wiping a reply that is being typed.
async function refresh() {
  const answer = await fetch("/");
  const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
  const shown = document.querySelectorAll(".screen");
  const screens = fresh.querySelectorAll(".screen");
  if (screens.length !== shown.length) {
    document.querySelector("main").replaceWith(fresh.querySelector("main"));
    return;
  }
  screens.forEach((screen, index) => {
    if (screen.innerHTML !== shown[index].innerHTML) shown[index].replaceWith(screen);
  });
}

setInterval(() => refresh().catch(() => {}), 1000);
