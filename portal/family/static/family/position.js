// Fills in the form's position from this phone, and then lets a submit button go ahead.
const button = document.querySelector("[data-locate]");

button?.addEventListener("click", async (event) => {
  event.preventDefault();
  const found = await new Promise((resolve) => {
    // The timeout below does not run while the browser waits for permission.
    setTimeout(resolve, 15000);
    const options = { enableHighAccuracy: true, timeout: 8000, maximumAge: 30000 };
    navigator.geolocation.getCurrentPosition((fix) => resolve(fix.coords), () => resolve(), options);
  });
  const field = document.getElementById("id_position");
  if (found) field.value = `${found.latitude.toFixed(5)}, ${found.longitude.toFixed(5)}`;
  document.getElementById("unlocated").hidden = Boolean(found);
  if (button.type !== "submit") return;
  button.form.requestSubmit(button);
  field.value = "";
});
