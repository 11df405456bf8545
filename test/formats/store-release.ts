// `npm run fixture`: runs the release in TEST_CHECKOUT, and keeps what it stores. See README.md here.
import { cpSync, existsSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { CHECKOUT } from '../support/command.js';
import { createDatabase, query } from '../support/database.js';
import { faultyDatabase } from '../support/proxy.js';
import { temporaryDirectory } from '../support/services.js';
import { MadeChannel } from '../verify/channel-db.js';
import { placeNode } from '../verify/verifying.js';
import { askClient, askCommands, askEmbeddedPostgres } from './answers.js';
import { readFolder } from './files.js';
import { fillClient } from './fill-client.js';
import { fillTower, lndClient, newSecret, newState, numbered, reaches } from './fill-tower.js';
import { eventually } from './operator.js';
import { PASSPHRASE, RELEASES } from './release.js';
import { readDatabase } from './tables.js';

/** More than go with their session at once. */
const DELETED_UPDATES = 2002;

const inHex = ({ breach, justice }) => ({
  breach: breach.raw.toString('hex'),
  penalty: justice.raw.toString('hex'),
});

/** A line for each row, block or file. */
function toLines(value, depth = 3) {
  if (depth === 0 || typeof value !== 'object' || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map((item) => `\n${JSON.stringify(item)}`)}]`;
  const fields = Object.entries(value).filter(([, field]) => field !== undefined);
  if (fields.every(([, field]) => typeof field !== 'object')) return JSON.stringify(value);
  return `{${fields.map(([name, field]) => `\n${JSON.stringify(name)}: ${toLines(field, depth - 1)}`)}}`;
}

/** Leaves an alert in the queue and one in its file, and ends the tower in the middle of that outage. */
async function crashWithAlerts({ tower, node, receiver, breached }, url, proxy) {
  const waiting = () => query(url, 'select from alerts where delivered_at is null');
  await eventually(waiting).toHaveLength(0);
  receiver.isDown = true;
  node.chain.mine([breached.fresh.breach]);
  await reaches(tower, breached.fresh, { state: 'sent' });
  await eventually(waiting).not.toHaveLength(0);
  proxy.cut();
  await eventually(() => existsSync(join(tower.networkDir, 'unqueued-alert.json'))).toBe(true);
  await tower.kill();
  proxy.mend();
}

test('store the fixture of a release', async () => {
  const target = join(RELEASES, basename(CHECKOUT));
  expect(process.env.TEST_CHECKOUT, 'TEST_CHECKOUT must name a built checkout of the release').toBeDefined();
  expect(existsSync(target), `${target} exists, and a fixture is never made again`).toBe(false);
  const url = await createDatabase();
  const proxy = await faultyDatabase(url);
  const filled = await fillTower(proxy.url);
  const { tower, node, run, breached } = filled;
  const { client, pending } = await fillClient(filled);

  const deleted = newState();
  const session = lndClient(tower, {
    id: tower.info.pubkey,
    secretKey: newSecret(),
    policy: { maxUpdates: DELETED_UPDATES },
  });
  await session.create();
  await session.sendUpdates(numbered(Array(DELETED_UPDATES).fill(deleted)));
  await run('nodes set', ['own', '--name', 'Søren', '--max-silence', 'off']);
  const path = placeNode([new MadeChannel('fixture', { revoked: 2 })]);
  await run('verify lnd', [path, '--wait', '0'], { code: 2 });
  await crashWithAlerts(filled, url, proxy);
  await run('sessions delete', [session.id.toString('hex'), '--yes']);

  const folder = temporaryDirectory();
  const commands = await askCommands(run);
  await run('backup', [join(folder, 'plain.backup')]);
  const backup = await run('restore', [join(folder, 'plain.backup'), '--dry-run']);
  await run('backup', [join(folder, 'encrypted.backup'), '--encrypt'], { input: PASSPHRASE });
  const files = {
    database: await readDatabase(url),
    datadir: readFolder(tower.networkDir),
    answers: {
      commands,
      backup: { ...backup, created_at: undefined, encrypted: undefined },
      client: await askClient(client),
      embedded: await askEmbeddedPostgres(),
    },
    world: {
      pruneHeight: filled.pruneHeight,
      blocks: node.chain.blocks.slice(1).map(({ raw }) => raw.toString('hex')),
      sessions: filled.sessions,
      users: filled.users,
      pursued: [breached.late, breached.refused, breached.fresh].map(inHex),
      guarded: filled.guarded.map(inHex),
      pendingInClient: pending.map(inHex),
      deleted: inHex(deleted),
    },
  };
  for (const [name, value] of Object.entries(files)) {
    for (const path of [`${tmpdir()}/`, CHECKOUT]) expect(toLines(value)).not.toContain(path);
    writeFileSync(join(folder, `${name}.json`), `${toLines(value)}\n`);
  }
  cpSync(folder, target, { recursive: true });
});
