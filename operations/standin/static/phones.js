// Shows new texts and calls as they come, without wiping a reply that is being typed.
async function refresh() {
  const answer = await fetch("/");
  const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
  if (fresh.querySelectorAll(".phone").length !== document.querySelectorAll(".phone").length) {
    document.querySelector("main").replaceWith(fresh.querySelector("main"));
  }
  for (const part of fresh.querySelectorAll("[data-live]")) {
    const shown = document.getElementById(part.id);
    if (shown && shown.innerHTML !== part.innerHTML) shown.replaceWith(part);
  }
}

setInterval(() => refresh().catch(() => {}), 1000);
