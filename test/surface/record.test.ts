// The public surface against its record. `npm run surface` runs this with SURFACE_ADD, which records new names.
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { listCommands, readCommands } from './commands.js';
import { readExports } from './exports.js';
import { readProblemKeys } from './problems.js';
import { compare, extendRecord, parseRecord, Surface } from './surface.js';
import { tour } from './tour.js';

vi.setConfig({ testTimeout: 10 * 60_000 });

/** Its --json chooses the format of the log. */
const WITHOUT_RESULT = ['bartizan client run'];

const fileOf = (part) => new URL(`record/${part}.txt`, import.meta.url);
const readRecord = (part) => parseRecord(readFileSync(fileOf(part), 'utf8'));

function expectRecorded(part, { entries }) {
  if (process.env.SURFACE_ADD) writeFileSync(fileOf(part), extendRecord(readRecord(part), entries));
  const { broken, unrecorded } = compare(readRecord(part), entries);
  expect.soft(broken, `programs rely on these lines of ${part}.txt: see test/surface/README.md`).toEqual([]);
  expect.soft(unrecorded, `to add these to ${part}.txt, run \`npm run surface\``).toEqual([]);
}

test('exports', async () => expectRecorded('exports', await readExports()));

test('problem keys', () => expectRecorded('problems', readProblemKeys()));

test('commands, flags and options', async () =>
  expectRecorded('commands', await readCommands(await listCommands())));

test('JSON, routes, metrics and alerts', async () => {
  for (const [part, surface] of Object.entries(await tour())) expectRecorded(part, surface);
});

describe('the tour leaves out', () => {
  const isIn = (part, start) =>
    [...readRecord(part).keys()].some((name) => `${name} `.startsWith(`${start} `));
  /** The names in the first column of a page's table. */
  const documented = (page, heading) => {
    const text = readFileSync(new URL(`../../docs/${page}`, import.meta.url), 'utf8');
    const rows = text
      .slice(text.indexOf(`\n| ${heading} |`))
      .split('\n\n')[0]
      .split('\n')
      .slice(3)
      .filter(Boolean);
    return rows.flatMap((row) => [...row.split('|')[1].matchAll(/`(.+?)`/g)].map(([, name]) => name));
  };

  test('no command that has --json', () => {
    const commands = [...readRecord('commands').keys()].flatMap(
      (name) => /^(.*) --json$/.exec(name)?.[1] ?? [],
    );
    const missing = commands.filter((command) => !isIn('json', command));
    expect(missing, 'run these in test/surface/tour-commands.ts').toEqual(WITHOUT_RESULT);
  });

  test.each([
    ['route', 'admin-api.md', '`GET`', 'routes', 'GET '],
    ['metric', 'admin-api.md', 'Metric', 'metrics', ''],
    ['alert', 'alerts.md', '`type`', 'alerts', ''],
  ])('no %s that the manual has', (_, page, heading, part, prefix) => {
    const names = documented(page, heading);
    expect(names).not.toEqual([]);
    expect(
      names.filter((name) => !isIn(part, prefix + name)),
      'bring these about in test/surface/tour.ts',
    ).toEqual([]);
  });
});

describe('a record', () => {
  const recorded = parseRecord('x .gone: string\nx .kept: number\nx .retyped: number\nx .unseen: null\n');
  const found = new Surface();
  found.addJson('x', { kept: null, retyped: '1', unseen: true, added: [{ id: 1 }] });

  test('tells what has gone or changed from what is new', () => {
    expect(compare(recorded, found.entries)).toEqual({
      broken: ['x .gone: string (gone)', 'x .retyped: number (now string)'],
      unrecorded: ['x .added: array', 'x .added[].id: number'],
    });
  });

  test('only ever grows', () => {
    expect(extendRecord(recorded, found.entries).trim().split('\n')).toEqual([
      ...['x .added: array', 'x .added[]: object', 'x .added[].id: number'],
      ...['x .gone: string', 'x .kept: number', 'x .retyped: number', 'x .unseen: boolean'],
    ]);
  });
});
