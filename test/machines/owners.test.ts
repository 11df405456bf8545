// The data directory under sudo, copies by root, loose modes and uids without a name.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { sessionAt } from '../lnd/harness.js';
import {
  entriesNotOf,
  folderOf,
  installForAll,
  NAMELESS,
  requireRoot,
  ROOT,
  SERVICE,
  sh,
  skipUnless,
} from './accounts.js';

const as = installForAll();
beforeEach(requireRoot);

/** A stopped tower that holds one update. */
async function usedTower(uid, datadir = folderOf(uid)) {
  const tower = await as(uid, datadir).serve();
  await sessionAt(tower.uri).fill(1);
  await tower.stop();
  return datadir;
}

const followAdvice = (message) => sh('sh', '-c', /run: (?:sudo )?(.*)$/im.exec(message)[1]);

test("what root makes in the service's directory is the service's, also if root's tower is killed", async () => {
  const datadir = folderOf(SERVICE);
  const [root, service] = [as(ROOT, datadir), as(SERVICE, datadir)];
  expect((await root.run(['key', 'import'], `${'11'.repeat(32)}\n`)).code).toBe(0);
  expect((await root.run(['client', 'towers'])).code).toBe(0);
  const tower = await root.serve();
  await sessionAt(tower.uri).fill(1);
  await expect(service.serve()).rejects.toThrow('is already running');
  await tower.stop('SIGKILL');
  expect(entriesNotOf(SERVICE, datadir)).toEqual([]);

  const file = join(dirname(datadir), 'backup');
  expect((await root.run(['backup', file])).code).toBe(0);
  expect(statSync(file).uid).toBe(ROOT);
  const restored = folderOf(SERVICE);
  expect((await as(ROOT, restored).run(['restore', file])).code).toBe(0);
  expect([...entriesNotOf(SERVICE, datadir), ...entriesNotOf(SERVICE, restored)]).toEqual([]);
  await service.serve();
  expect(await service.updates()).toBe(1);
});

test("root's files, from a copy or an earlier sudo, are named with the command that gives them back", async () => {
  const copy = join(dirname(folderOf(ROOT)), "it's a copy");
  sh('cp', '-r', await usedTower(SERVICE), copy);
  const service = as(SERVICE, copy);
  for (const command of ['status', 'info', 'stop'])
    expect((await service.run([command])).stderr).toMatch(/belongs to root.*chown -R 65534:65534/);
  followAdvice(await service.serve().catch(({ message }) => message));

  const networkDir = join(copy, 'regtest');
  for (const name of ['tower.key', 'admin.token', 'run', 'postgres', 'postgres/global/pg_control']) {
    sh('chown', 'root', join(networkDir, name));
    const message = await service.serve().catch(({ message }) => message);
    expect(message).toContain(`${join(networkDir, name)} belongs to root`);
    followAdvice(message);
  }
  await service.serve();
  expect(await service.updates()).toBe(1);
});

test("root starts on its own copy, also one with a running tower's pid and no empty folders", async () => {
  const [original, copy] = [await usedTower(SERVICE), join(folderOf(ROOT), 'copy')];
  sh('cp', '-r', original, copy);
  const running = await as(SERVICE, original).serve();
  sh('cp', ...[original, copy].map((each) => join(each, 'regtest', 'postgres', 'postmaster.pid')));
  sh('find', copy, '-type', 'd', '-empty', '-delete');
  await as(ROOT, copy).serve();
  expect(await as(ROOT, copy).updates()).toBe(1);
  expect(running.output.stderr).not.toContain('Postgres stopped');
});

test('it starts after chmod -R g+rwX and under a uid that has no name, and closes the key again', async () => {
  const datadir = await usedTower(SERVICE);
  sh('chown', '-R', `${NAMELESS}:${NAMELESS}`, datadir);
  sh('chmod', '-R', 'g+rwX', datadir);
  sh('find', datadir, '-type', 'd', '-exec', 'chmod', 'g+s', '{}', '+');
  await as(NAMELESS, datadir).serve();
  expect(await as(NAMELESS, datadir).updates()).toBe(1);
  expect(statSync(join(datadir, 'regtest', 'tower.key')).mode & 0o777).toBe(0o600);
});

const wrapperPath = () => sh('find', '/usr/lib', '-maxdepth', '2', '-name', 'libnss_wrapper.so');

/** Runs the command as the nameless uid, on a machine that seems to lack these files. */
function lacking(context, ...paths) {
  skipUnless(context, spawnSync('unshare', ['--mount', 'true']).status === 0, 'a mount namespace');
  const hide = paths.filter(Boolean).map((path) => `mount --bind /dev/null ${path} && `);
  const drop = `setpriv --reuid ${NAMELESS} --regid ${NAMELESS} --clear-groups`;
  const through = ['unshare', '--mount', 'sh', '-c', `${hide.join('')}exec ${drop} "$@"`, 'sh'];
  return as(ROOT, folderOf(NAMELESS), { through });
}

test('a uid that has no name makes its database with nss_wrapper', async (context) => {
  skipUnless(context, wrapperPath(), 'libnss-wrapper');
  expect((await lacking(context, sh('which', 'unshare')).run(['sessions', 'list'])).code).toBe(0);
});

test('or in a user namespace', async (context) => {
  const asNameless = { uid: NAMELESS, gid: NAMELESS };
  skipUnless(context, spawnSync('unshare', ['--user', 'true'], asNameless).status === 0, 'user namespaces');
  expect((await lacking(context, wrapperPath()).run(['sessions', 'list'])).code).toBe(0);
});

test('or is told what it needs', async (context) => {
  await expect(lacking(context, wrapperPath(), sh('which', 'unshare')).serve()).rejects.toThrow(
    /uid 41234 has no name.*useradd.*libnss-wrapper.*--database-url/,
  );
});
