import { join } from 'node:path';
import { expect, it } from 'vitest';
import { parseName, parseNodeFlags } from '../../src/cli/node-flags.js';
import { doubtReach } from '../../src/common/tower-info.js';
import { describeTower } from '../../src/tower/describe.js';
import { runCli, spawnTower } from '../support/cli.js';
import { createDatabase, query } from '../support/database.js';
import { temporaryDirectory } from '../support/services.js';
import { newKey, teosUser } from '../support/teos-user.js';

it('admits, names, limits and revokes a teos user by an invite, whose settings survive a restore', async () => {
  const owner = newKey().publicKey.toString('hex');
  const teosFlags = ['--teos-listen', '127.0.0.1:0', '--teos-allow-user', owner, '--teos-max-users', '0'];
  const tower = await spawnTower(['--database-url', await createDatabase(), ...teosFlags]);
  const user = teosUser(Number(tower.info.teos_listeners[0].split(':')[1]));
  expect((await user.register()).status).toBe(403);

  const url = 'https://ntfy.example/s3cret';
  const added = await tower.run(['invite', 'add', 'O’Brien', '--teos-user', user.id, '--max-bytes', '500']);
  expect(added).toMatchObject({
    stdout: `${tower.info.teos_uris[0]}\n`,
    stderr: expect.stringMatching(/registertower[^]*only on this machine[^]*--externalip/),
  });
  await user.register();
  expect([await user.add(), await user.add(), await user.add()].map(({ status }) => status)).toEqual([
    200, 200, 503,
  ]);
  const { stdout } = await tower.run(['status']);
  expect(stdout).toMatch(
    /O’Brien: backups are refused[^]*O’Brien +invite, teos +just now +440 B of 500 B +0 +refused/,
  );
  expect(stdout.match(/no-node\.cookie/g)).toHaveLength(1);

  const changes = [
    '--name',
    'Pat',
    '--max-bytes',
    'none',
    '--max-silence',
    '90d',
    '--alert-url',
    url,
    '--json',
  ];
  const changed = await tower.run(['invite', 'set', "o'brien", ...changes]);
  const settings = { name: 'Pat', max_bytes: null, max_silence_seconds: 90 * 86_400, has_alert_url: true };
  expect(JSON.parse(changed.stdout)).toMatchObject({ ...settings, bytes: 440, teos_user_id: user.id });
  expect((await user.add()).status).toBe(200);
  await tower.run(['invite', 'revoke', 'Pat']);
  expect((await user.add()).status).toBe(403);
  expect(JSON.stringify([changed, tower.logs])).not.toContain('s3cret');

  const file = join(temporaryDirectory(), 'tower.backup');
  await tower.run(['backup', file]);
  const database = await createDatabase();
  const elsewhere = ['--network', 'regtest', '--datadir', temporaryDirectory(), '--database-url', database];
  expect((await runCli(['restore', file, ...elsewhere])).stderr).toMatch(
    /Verifying.* 100%[^]*Loading.* 100%/,
  );
  expect(JSON.parse((await runCli(['nodes', '--json', ...elsewhere])).stdout).nodes).toMatchObject([
    { id: 'own' },
    { ...settings, state: 'revoked', backups: 3 },
  ]);
  expect(await query(database, 'select alert_url from node_settings')).toEqual([{ alert_url: url }]);
  expect((await runCli(['sessions', ...elsewhere])).stdout).toBe('No sessions.\n');
  expect((await runCli(['sessions', 'lsit', ...elsewhere])).stderr).toContain("unknown command 'lsit'");
}, 300_000);

it.each(['O’Brien', "D'Arcy & Sons (home)", 'Zoë', '李雷', 'علی\u200cرضا', '⚡ fast', 'x'.repeat(64)])(
  'takes the name %s',
  (name) => expect(parseName(name)).toBe(name),
);

it.each(['', ' a', 'a ', 'a\nb', 'a`b`', '<b>', 'invite:1', 'a\u202eb', '-x', 'x'.repeat(65)])(
  'refuses the name %j',
  (name) => expect(() => parseName(name)).toThrow(/cannot name/),
);

it.each([
  [{ maxBytes: '0' }, /^--max-bytes 0 would admit no backup/],
  [{ maxSilence: '30' }, /^--max-silence "30" is not a duration/],
  [{ maxSilence: '5ms' }, /between 1s and 3650d/],
  [{ alertUrl: '' }, /empty value/],
  [{ alertUrl: 'ntfy.example/s3cret' }, /^--alert-url must be a URL(?!.*s3cret)/],
  [{ teosUser: `02${'00'.repeat(32)}` }, /no valid public key/],
])('refuses %j', (flags, error) => expect(() => parseNodeFlags(flags)).toThrow(error));

it('reads the words that take a setting away', () => {
  expect(parseNodeFlags({ maxBytes: 'none', maxSilence: 'off', alertUrl: 'off', teosUser: 'none' })).toEqual({
    maxBytes: null,
    maxSilenceMs: 0,
    alertUrl: null,
    teosUserId: null,
  });
  expect(parseNodeFlags({ maxSilence: 'default' })).toEqual({ maxSilenceMs: null });
});

it.each([
  ['', [], undefined, ['127.0.0.1:7000']],
  ['', ['tower.example'], 'a.onion', ['tower.example:7000', 'a.onion:9814']],
  ['127.0.0.1', [], 'a.onion', ['a.onion:9814']],
  ['127.0.0.1', ['tower.example', 'b.onion'], undefined, ['b.onion:7000']],
  ['10.0.0.2', ['tower.example'], undefined, ['10.0.0.2:7000']],
])('gives the URIs of a teos listener on %j, with %j and %s', (host, names, onion, expected) => {
  const external = names.map((name) => ({ host: name, port: 9911 }));
  const addresses = { listeners: [], external, onion, teos: { host, port: 7000 } };
  const { teos_id, teos_uris } = describeTower({ tower: newKey(), teos: [newKey()] }, addresses);
  expect(teos_uris).toEqual(expected.map((address) => `${teos_id}@${address}`));
});

it('doubts only URIs that a guest elsewhere cannot dial', () => {
  expect(doubtReach(['k@[::1]:1', 'k@192.168.1.2:1'])).toContain('private network');
  expect(doubtReach(['k@127.0.0.1:1', 'k@a.onion:1'])).toBeUndefined();
});
