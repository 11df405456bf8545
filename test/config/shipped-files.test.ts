// The manual and the deployment files must keep step with the option table.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { SPELLINGS } from '../../src/config/options.js';
import { sandbox } from './support.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

test('docs/configuration.md has a row for every option, with its default', () => {
  const rows = read('docs/configuration.md')
    .split('\n')
    .map((line) => line.split('|'));
  for (const { name, arg, default: fallback } of SPELLINGS) {
    const row = rows.find(([, names]) => names?.includes(`\`${name}\``));
    expect(row, name).toBeDefined();
    if (arg && fallback) expect(row[2], name).toContain(`\`${fallback}\``);
  }
});

test('the sample bartizan.conf loads, also with its other lines switched on', async () => {
  const { write, loadFile } = sandbox();
  const sample = read('deploy/bartizan.conf');
  expect((await loadFile(sample)).notices).toEqual([]);
  write('bitcoind-password', 'a');
  write('webhook-secret', 'b');
  const full = await loadFile(sample.replace(/^bitcoind.rpccookie.*/m, '').replace(/^# (?=\S+ = )/gm, ''));
  expect(full).toMatchObject({
    notices: [],
    alerts: { webhookSecret: 'b' },
    tor: { control: { port: 9051 } },
  });
});

test('docker-compose.yml gives valid settings, no default password and no public admin port', async () => {
  const text = read('docker-compose.yml');
  const { tower, postgres, bitcoind } = parse(text).services;
  const env = Object.entries(tower.environment).map(([name, value]) => [
    name,
    value.replace(/\$\{\w+:-(.*)\}/, '$1'),
  ]);
  const settings = await sandbox().load([], Object.fromEntries(env));
  expect(settings).toMatchObject({ network: 'mainnet', notices: [], admin: { listen: { port: 9912 } } });
  expect(tower.ports).toEqual(['9911:9911', '127.0.0.1:9912:9912']);
  expect([postgres.ports, bitcoind.ports]).toEqual([undefined, undefined]);
  expect(postgres.environment.POSTGRES_PASSWORD).toMatch(/^\$\{POSTGRES_PASSWORD:\?/);
  expect(text).not.toMatch(/PASS\w*:-[^}]/);
});
