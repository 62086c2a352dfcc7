// This timer runs in a worker, since a hidden tab's own timers may fire only once a minute.
setInterval(() => postMessage(null), 500);
