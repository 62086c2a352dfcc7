// Picks the browser's time zone, since a server's is often left at UTC.
const list = document.querySelector("select[data-from-browser]");
const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
if (list && [...list.options].some((option) => option.value === zone)) list.value = zone;
