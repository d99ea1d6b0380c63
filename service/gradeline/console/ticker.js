// Runs as a worker. A hidden tab's own timers may fire only once a minute, which would hold back the horn.

setInterval(() => postMessage(null), 250);
