/** What a bucket should hold: for each name, its versions and delete markers, oldest first. */
export class BucketModel {
  #names = new Map();

  constructor(policy) {
    this.policy = policy;
  }

  versionsOf(name) {
    return this.#names.get(name) ?? [];
  }

  #keep(name, test) {
    this.#names.set(name, this.versionsOf(name).filter(test));
  }

  #live(name) {
    const newest = this.versionsOf(name).at(-1);
    return newest?.marker ? undefined : newest;
  }

  /** Without versioning, a write takes the place of the last that was made without it. */
  #add(name, version, inPlace) {
    const [versioned, current] = [this.policy === 'enabled', this.#live(name)];
    this.#keep(name, (old) => !(inPlace && old === current) && (versioned || old.versioned));
    this.versionsOf(name).push({ ...version, versioned });
  }

  #delete(name, id, inPlace) {
    const leavesNothing = this.policy === 'disabled' || (inPlace && this.versionsOf(name).length === 1);
    if (leavesNothing) this.#names.delete(name);
    else this.#add(name, { id, marker: true }, inPlace);
  }

  /** Carries out a request, and returns the status that it should get. `id` is the Etag that it was given. */
  apply({ kind, name, version, newName = name, inPlace, body, preserve, ...sent }, id) {
    const target = version ? this.versionsOf(name).find((old) => old.id === version) : this.#live(name);
    if (kind !== 'POST' && (!target || (target.marker && kind !== 'DELETE'))) return 404;
    if (kind === 'DELETE') {
      if (version) this.#keep(name, (old) => old !== target);
      else this.#delete(name, id, inPlace);
      return 200;
    }
    if (newName !== name && this.#live(newName)) return 409;
    const brought = kind === 'APPEND' && !preserve ? {} : sent;
    const kept = kind === 'APPEND' || preserve ? target : {};
    const content = { APPEND: target?.body + body, COPY: target?.body }[kind] ?? body;
    const made = { id, body: content, color: brought.color ?? kept.color, expires: brought.expires ?? kept.expires };
    this.#add(newName, made, newName === name && (inPlace || this.policy === 'disabled'));
    if (newName !== name && this.#live(name)) this.#delete(name, undefined, inPlace);
    return 201;
  }

  setPolicy(policy) {
    this.policy = policy;
    if (policy !== 'disabled') return;
    for (const name of this.#names.keys()) {
      const current = this.#live(name);
      this.#keep(name, (old) => old === current);
    }
  }

  /** Every lifepoint comes due. A marker takes the place of a current version that has others behind it. */
  expire() {
    for (const name of this.#names.keys()) {
      const wasCurrent = this.#live(name)?.expires;
      this.#keep(name, ({ expires }) => !expires);
      if (wasCurrent && this.versionsOf(name).length > 0) this.versionsOf(name).push({ marker: true, versioned: true });
    }
  }

  list({ prefix = '', delimiter }) {
    const names = [...this.#names.keys()].filter((name) => name.startsWith(prefix) && this.#live(name));
    const entries = names.map((name) => {
      const at = delimiter ? name.indexOf(delimiter, prefix.length) : -1;
      return at < 0 ? name : name.slice(0, at + delimiter.length);
    });
    return [...new Set(entries)].sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  }
}
