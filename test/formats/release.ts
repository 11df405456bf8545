// Where each release's fixture lies, and in which files.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const RELEASES = fileURLToPath(new URL('../fixtures/releases', import.meta.url));
export const PASSPHRASE = 'pässe phrase';

export const listReleases = () => readdirSync(RELEASES);

export function readRelease(name) {
  const read = (file) => JSON.parse(readFileSync(join(RELEASES, name, `${file}.json`), 'utf8'));
  return {
    name,
    database: read('database'),
    datadir: read('datadir'),
    answers: read('answers'),
    world: read('world'),
    backup: (kind) => join(RELEASES, name, `${kind}.backup`),
  };
}
