// Waits for a change of settings to be in force. The web server is away for part of that time, so
// reloading the page at intervals would end on the browser's own error page.
const PENDING = 202;

async function ask() {
  const answer = await fetch("?ask", { signal: AbortSignal.timeout(5000) }).catch(() => null);
  if (answer && answer.status !== PENDING && answer.status < 500) location.reload();
  else setTimeout(ask, 1000);
}

ask();
