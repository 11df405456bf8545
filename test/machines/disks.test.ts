// The data directory on real file systems that lack things.
import { spawnSync } from 'node:child_process';
import { linkSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { readOrCreate } from '../../src/common/files.js';
import { askTower, lockDirectory, TowerRunningError } from '../../src/datadir/lock.js';
import { sessionAt } from '../lnd/harness.js';
import { recordingLogger } from '../support/services.js';
import {
  claimsIn,
  folderOf,
  installForAll,
  mountExfat,
  requireRoot,
  ROOT,
  SERVICE,
  sh,
  skipUnless,
} from './accounts.js';

const as = installForAll();
const PRIVATE = `uid=${SERVICE},gid=${SERVICE},umask=077`;
const { log } = recordingLogger();

test('without hard links, of those who make a file at once all get the same', async (context) => {
  const disk = mountExfat(context, PRIVATE);
  for (let round = 0; round < 20; round++) {
    const path = join(disk, `key-${round}`);
    const texts = await Promise.all(
      [1, 2, 3, 4, 5, 6].map((each) => readOrCreate(path, () => `text ${each}`)),
    );
    expect(new Set([...texts, readFileSync(path, 'utf8')]).size).toBe(1);
  }
  expect(readdirSync(disk)).toHaveLength(20);
  expect(() => linkSync(join(disk, 'key-0'), join(disk, 'link'))).toThrow('EPERM');
});

test('without sockets, exactly one tower gets the directory, and answers only those who can read it', async (context) => {
  const disk = mountExfat(context, PRIVATE);
  const outcomes = await Promise.allSettled([1, 2, 3, 4].map(() => lockDirectory(disk, 'tower', log)));
  const winners = outcomes.flatMap(({ value }) => value ?? []);
  onTestFinished(async () => void (await Promise.all(winners.map((lock) => lock.release()))));
  expect(winners).toHaveLength(1);
  expect(outcomes.filter(({ reason }) => reason instanceof TowerRunningError)).toHaveLength(3);

  winners[0].serve(async () => ({ pid: 7 }));
  expect(await askTower(disk, 'info')).toEqual({ pid: 7 });
  const claim = readdirSync(join(disk, 'run')).find((name) => name.endsWith('.address'));
  const [address] = readFileSync(join(disk, 'run', claim), 'utf8').split(' ');
  expect(await text(connect(`\0${address}`).end('info'))).toBe('');
});

test('a tower lives on exFAT, through a kill -9, and is seen from other containers', async (context) => {
  const disk = mountExfat(context, PRIVATE);
  const service = as(SERVICE, disk);
  const first = await service.serve();
  await sessionAt(first.uri).fill(2);
  await first.stop('SIGKILL');

  // As under the systemd unit, whose /tmp is its own.
  const drop = `setpriv --reuid ${SERVICE} --regid ${SERVICE} --clear-groups`;
  const TMPDIR = folderOf(SERVICE);
  const through = [
    'unshare',
    '--mount',
    'sh',
    '-c',
    `mount -t tmpfs none ${TMPDIR} && exec ${drop} "$@"`,
    'sh',
  ];
  const second = await as(ROOT, disk, { through, env: { TMPDIR } }).serve();
  expect(second.uri.publicKey).toEqual(first.uri.publicKey);
  expect(await service.updates()).toBe(2);
  expect(JSON.parse((await service.run(['sessions', 'list', '--json'])).stdout).sessions).toHaveLength(1);
  await expect(service.serve()).rejects.toThrow('is already running');
  await expect(as(ROOT, disk, { through: ['unshare', '--net'] }).serve()).rejects.toThrow(
    'a Bartizan process in another container',
  );
  expect((await service.run(['stop'])).code).toBe(0);
  expect(claimsIn(disk)).toEqual([]);
});

test.for([
  [SERVICE, `uid=${SERVICE},gid=${SERVICE},umask=0`],
  [SERVICE, 'uid=0,umask=0'],
  [ROOT, 'uid=0,umask=077'],
])('uid %i on a disk mounted with %s is told how to mount it', async ([uid, options], context) => {
  await expect(as(uid, mountExfat(context, options)).serve()).rejects.toThrow(
    /uid=…,gid=…,umask=077.*--database-url/,
  );
});

test('a read-only disk, a full one, and an empty one in the place of the database are named', async (context) => {
  requireRoot(context);
  const mount = (path, options) => {
    skipUnless(
      context,
      spawnSync('mount', ['-t', 'tmpfs', '-o', options, 'none', path]).status === 0,
      'tmpfs',
    );
    onTestFinished(() => void sh('umount', '--lazy', path));
    return path;
  };
  await expect(as(SERVICE, mount(folderOf(SERVICE), 'ro')).serve()).rejects.toThrow(
    'read-only file system: mount',
  );
  const small = mount(folderOf(SERVICE), 'size=1m');
  await expect(as(SERVICE, small).serve()).rejects.toThrow(/the disk is full: free some space on it$/);
  expect(() => writeFileSync(join(small, 'ballast'), Buffer.alloc(2 ** 20))).toThrow('ENOSPC');
  await expect(as(SERVICE, join(small, 'other')).serve()).rejects.toThrow(/free some space/);

  const datadir = folderOf(ROOT);
  sh('mkdir', '-p', join(datadir, 'regtest', 'postgres'));
  mount(join(datadir, 'regtest', 'postgres'), 'size=1m');
  await expect(as(ROOT, datadir).serve()).rejects.toThrow('is the top of an empty disk');
});
