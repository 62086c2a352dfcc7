// Keeps the messages that have no receipt yet in IndexedDB, so that they survive a reload.
export class Store {
  // False once the browser has refused to keep something.
  works = true;

  constructor(name) {
    const opening = indexedDB.open(name);
    opening.onupgradeneeded = () => {
      for (const table of ["events", "windows"]) opening.result.createObjectStore(table, { keyPath: "time" });
    };
    this.database = new Promise((resolve, reject) => {
      opening.onsuccess = () => resolve(opening.result);
      opening.onerror = () => reject(opening.error);
    });
  }

  put(table, message) {
    return this.#ask(table, (rows) => rows.put(message));
  }

  remove(table, time) {
    return this.#ask(table, (rows) => rows.delete(time));
  }

  async count(table) {
    return (await this.#ask(table, (rows) => rows.count())) ?? 0;
  }

  // Up to `most` of the latest messages, the oldest of them first.
  async latest(table, most) {
    const found = [];
    await this.#ask(table, (rows) => {
      const walk = rows.openCursor(null, "prev");
      walk.onsuccess = () => walk.result && found.unshift(walk.result.value) < most && walk.result.continue();
      return walk;
    });
    return found;
  }

  async removeOldest(table, count) {
    const times = await this.#ask(table, (rows) => rows.getAllKeys(null, count));
    if (times?.length) await this.remove(table, IDBKeyRange.upperBound(times.at(-1)));
  }

  // This never throws, because a full or forbidden store must not stop live data.
  async #ask(table, request) {
    try {
      const transaction = (await this.database).transaction(table, "readwrite");
      const asked = request(transaction.objectStore(table));
      await new Promise((resolve, reject) => {
        transaction.oncomplete = resolve;
        transaction.onabort = () => reject(transaction.error);
      });
      return asked.result;
    } catch {
      this.works = false;
      return undefined;
    }
  }
}
