// One part of the public surface as names with their types, and its record: a line for each, in order.

/** A field that was only ever seen as null. It agrees with any type. */
const UNKNOWN = 'null';

const byName = ([one], [other]) => (one < other ? -1 : 1);
const line = ([name, type]) => (type === '' ? name : `${name}: ${type}`);

export class Surface {
  #types = new Map();

  /** A name that is added with several types has their union. */
  add(name, type = '') {
    this.#types.set(name, (this.#types.get(name) ?? new Set()).add(type));
  }

  /** Adds the path of every field in `value`, written as in jq. */
  addJson(source, value, path = '') {
    const type = value === null ? UNKNOWN : Array.isArray(value) ? 'array' : typeof value;
    if (path !== '') this.add(`${source} ${path}`, type);
    if (type === 'array') for (const item of value) this.addJson(source, item, `${path}[]`);
    if (type !== 'object') return;
    for (const [key, field] of Object.entries(value)) this.addJson(source, field, `${path}.${key}`);
  }

  get entries() {
    const join = (types) =>
      [...types]
        .filter((type) => type !== UNKNOWN || types.size === 1)
        .sort()
        .join(' | ');
    return new Map([...this.#types].map(([name, types]) => [name, join(types)]));
  }
}

export function parseRecord(text) {
  const lines = text.split(/\r?\n/).filter(Boolean);
  return new Map(
    lines.map((each) => /^(.*?)(?:: (.*))?$/.exec(each)).map(([, name, type = '']) => [name, type]),
  );
}

/** `broken` are the recorded lines that no longer hold, and `unrecorded` the new ones. */
export function compare(recorded, found) {
  const broken = [...recorded].flatMap(([name, type]) => {
    if (!found.has(name)) return `${line([name, type])} (gone)`;
    const now = found.get(name);
    return now === type || [now, type].includes(UNKNOWN) ? [] : `${line([name, type])} (now ${now})`;
  });
  // A list that is empty with one Postgres may have items with another, and an item is no name.
  const unrecorded = [...found].filter(([name]) => !recorded.has(name) && !name.endsWith('[]'));
  return { broken, unrecorded: unrecorded.map(line) };
}

/** The record's text with the new names. No name goes, and no known type changes. */
export function extendRecord(recorded, found) {
  const known = [...recorded].filter(([, type]) => type !== UNKNOWN);
  return `${[...new Map([...recorded, ...found, ...known])].sort(byName).map(line).join('\n')}\n`;
}
