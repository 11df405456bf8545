// A folder as JSON, since git keeps neither modes nor empty folders.
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** By path: the mode in octal, and for a file its text. The sockets that serve as locks are left out. */
export function readFolder(folder) {
  const entries = readdirSync(folder, { recursive: true })
    .sort()
    .flatMap((name) => {
      const stats = statSync(join(folder, name));
      const text = stats.isFile() ? readFileSync(join(folder, name), 'utf8') : undefined;
      return stats.isSocket() ? [] : [[name, { mode: (stats.mode & 0o777).toString(8), text }]];
    });
  return Object.fromEntries(entries);
}

export function writeFolder(folder, entries) {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  for (const [name, { mode, text }] of Object.entries(entries)) {
    if (text === undefined) mkdirSync(join(folder, name), { mode: parseInt(mode, 8) });
    else writeFileSync(join(folder, name), text, { mode: parseInt(mode, 8) });
  }
}
