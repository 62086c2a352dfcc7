// Messages that have no receipt yet, by their time. IndexedDB keeps them across a reload.
export class Store {
  // False once the browser has refused to keep something.
  works = true;

  constructor(name) {
    const opening = indexedDB.open(name);
    opening.onupgradeneeded = () => {
      for (const shelf of ["events", "windows"]) opening.result.createObjectStore(shelf, { keyPath: "time" });
    };
    this.database = new Promise((resolve, reject) => {
      opening.onsuccess = () => resolve(opening.result);
      opening.onerror = () => reject(opening.error);
    });
  }

  put(shelf, message) {
    return this.#ask(shelf, (rows) => rows.put(message));
  }

  remove(shelf, time) {
    return this.#ask(shelf, (rows) => rows.delete(time));
  }

  async count(shelf) {
    return (await this.#ask(shelf, (rows) => rows.count())) ?? 0;
  }

  // Up to `most` of the latest messages, the oldest of them first.
  async latest(shelf, most) {
    const found = [];
    await this.#ask(shelf, (rows) => {
      const walk = rows.openCursor(null, "prev");
      walk.onsuccess = () => walk.result && found.unshift(walk.result.value) < most && walk.result.continue();
      return walk;
    });
    return found;
  }

  async removeOldest(shelf, count) {
    const times = await this.#ask(shelf, (rows) => rows.getAllKeys(null, count));
    if (times?.length) await this.remove(shelf, IDBKeyRange.upperBound(times.at(-1)));
  }

  // Never fails: a full or forbidden store must not stop live data.
  async #ask(shelf, request) {
    try {
      const transaction = (await this.database).transaction(shelf, "readwrite");
      const asked = request(transaction.objectStore(shelf));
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
