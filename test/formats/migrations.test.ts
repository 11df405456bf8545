import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { MIGRATIONS } from '../../migrations/index.js';
import { listReleases, readRelease } from './release.js';

const ROOT = new URL('../../', import.meta.url);

/** In the form that `sha256sum migrations/0*.ts` prints. */
const LANDED = readFileSync(new URL('test/fixtures/migrations.sha256', ROOT), 'utf8')
  .trim()
  .split('\n')
  .map((line) => line.split(/\s+/))
  .map(([hash, file]) => ({ hash, file, name: file.replace(/^migrations\/|\.ts$/g, '') }));

test.each(LANDED)('$file is as it was released', ({ file, hash }) => {
  const found = createHash('sha256')
    .update(readFileSync(new URL(file, ROOT)))
    .digest('hex');
  expect(found, 'databases have run this migration already: make the change in a new one').toBe(hash);
});

test('they run first, under their own names', async () => {
  const entries = Object.entries(MIGRATIONS).slice(0, LANDED.length);
  expect(entries.map(([name]) => name)).toEqual(LANDED.map(({ name }) => name));
  for (const [index, [, { up }]] of entries.entries())
    expect(up).toBe((await import(new URL(LANDED[index].file, ROOT).href)).up);
});

test.each(listReleases())('every migration of release %s is among them', (name) => {
  const applied = readRelease(name).database.tables.bartizan_migration.map((row) => row.name);
  expect(LANDED.map((each) => each.name)).toEqual(expect.arrayContaining(applied));
});
