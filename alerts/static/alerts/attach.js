// Sends a video or photo as soon as it is chosen, without leaving the page.
{
  const form = document.querySelector("form.attach");
  const [input, bar, said, button] = ["[type=file]", "progress", "[role=status]", "[type=submit]"].map((part) =>
    form.querySelector(part),
  );
  let sending = false;

  const finish = (words, mayRetry) => {
    [sending, input.disabled, bar.hidden, button.hidden] = [false, false, true, !mayRetry];
    said.textContent = words;
    // The file stays chosen for another try, since a phone may not have kept what it just filmed.
    if (!mayRetry) input.value = "";
  };

  const showNewList = async () => {
    const list = document.getElementById("attachments");
    if (!list) return;
    const page = new DOMParser().parseFromString(await (await fetch(location.href)).text(), "text/html");
    // A player that was made in another document would never load, so these are made anew.
    list.innerHTML = page.getElementById("attachments").innerHTML;
  };

  const send = (event) => {
    event.preventDefault();
    const [file] = input.files;
    if (!file || sending) return;
    if (file.size > Number(form.dataset.mostBytes)) return finish(form.dataset.tooLarge, false);
    const [request, body] = [new XMLHttpRequest(), new FormData(form)];
    [sending, input.disabled, bar.hidden, button.hidden, said.textContent] = [true, true, false, true, ""];
    request.open("POST", form.action);
    request.setRequestHeader("Accept", "application/json");
    request.responseType = "json";
    request.upload.onprogress = ({ loaded, total }) => (bar.value = loaded / total);
    request.onloadend = () => {
      const words = request.response?.message;
      const saved = request.status === 200 && Boolean(words);
      finish(words ?? form.dataset.failed, !saved);
      if (saved) showNewList();
    };
    request.send(body);
  };

  // Leaving the page would lose the file, and an answer to an alert must never wait for it. So while
  // it is being sent, other buttons and links open a new tab.
  const inNewTab = (element) => {
    if (!sending || !element || element === form || element.target) return;
    element.target = "_blank";
    setTimeout(() => element.removeAttribute("target"), 1000);
  };

  button.hidden = true;
  input.addEventListener("change", send);
  form.addEventListener("submit", send);
  document.addEventListener("submit", ({ target }) => inNewTab(target), true);
  document.addEventListener("click", ({ target }) => inNewTab(target.closest("a[href]")), true);
}
