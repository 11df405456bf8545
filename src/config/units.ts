// Sizes and durations as operators write them.
import { OperatorError } from '../common/errors.js';

const NUMBER = String.raw`(\d+(?:\.\d*)?|\.\d+)`;
const SIZE = new RegExp(String.raw`^${NUMBER}\s*(?:([kmgtp])(i?))?b?$`, 'i');

/** `200GB` counts in thousands, `200GiB` in 1024s, and a plain number in bytes. */
export function parseBytes(text: string): number {
  const [, amount, prefix, binary] = SIZE.exec(text.trim()) ?? [];
  const power = prefix ? 'kmgtp'.indexOf(prefix.toLowerCase()) + 1 : 0;
  const bytes = Math.round(Number(amount) * (binary ? 1024 : 1000) ** power);
  if (!Number.isSafeInteger(bytes) || (power === 0 && bytes !== Number(amount))) {
    throw new OperatorError(`${JSON.stringify(text)} is not a size like 500MB, 200GB or 1.5TiB`);
  }
  return bytes;
}

const UNIT_MS = { ns: 1e-6, us: 1e-3, ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const TERM = new RegExp(String.raw`${NUMBER}\s*(${Object.keys(UNIT_MS).join('|')})\s*`, 'g');

/** Milliseconds of a Go duration such as `1m30s`; `d` for days is taken too. */
export function parseDuration(text: string): number {
  const plain = text.trim().toLowerCase().replace(/^\+/, '').replace(/[µμ]/g, 'u');
  if (plain === '0') return 0;
  if (plain === '' || plain.replace(TERM, '') !== '') {
    throw new OperatorError(`${JSON.stringify(text)} is not a duration with a unit, like 15s, 1m30s or 2h`);
  }
  const terms = [...plain.matchAll(TERM)];
  return terms.reduce((sum, [, amount, unit]) => sum + Number(amount) * UNIT_MS[unit as 's'], 0);
}
