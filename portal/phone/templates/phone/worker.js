{% load static %}// Keeps a copy of the phone's page, so that it opens, and goes on recording, with no network.
const CACHE = "ictal-phone";
const FILES = ["{% url 'phone' %}"{% for file in files %}, "{% static file %}"{% endfor %}];

self.addEventListener("install", (event) => {
  self.skipWaiting();
  event.waitUntil(caches.open(CACHE).then((cache) => cache.addAll(FILES)));
});

self.addEventListener("fetch", (event) => {
  const path = new URL(event.request.url).pathname;
  if (event.request.method === "GET" && FILES.includes(path)) event.respondWith(newest(path));
});

async function newest(path) {
  const cache = await caches.open(CACHE);
  try {
    const answer = await fetch(path, { cache: "no-cache", redirect: "error", signal: AbortSignal.timeout(4000) });
    if (!answer.ok) throw new Error(answer.statusText);
    await cache.put(path, answer.clone());
    return answer;
  } catch {
    return (await cache.match(path)) ?? fetch(path);
  }
}
