import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parsePenalty, parseUpdate, readBackups } from '../../src/cli/client/input.js';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { decryptBlob } from '../../wire/blob.js';
import { breachLocator } from '../../wire/teos.js';
import { mockTeos, newKey } from '../client/mock-towers.js';
import { appointmentJson, updateJson } from '../client/samples.js';
import { runCli, spawnTower } from '../support/cli.js';
import { spawnCli } from '../support/command.js';
import { createDatabase } from '../support/database.js';
import { faultyProxy } from '../support/proxy.js';
import { temporaryDirectory } from '../support/services.js';

const state = makeRevokedState();

function commandLine() {
  const datadir = temporaryDirectory();
  const flags = ['--network', 'regtest', '--datadir', datadir];
  const run = (args, options = undefined) => runCli(['client', ...args, ...flags], options);
  const json = async (args, options = undefined) => {
    const { code, stdout, stderr } = await run([...args, '--json'], options);
    expect(stdout, stderr).not.toBe('');
    return { code, ...JSON.parse(stdout) };
  };
  return { datadir, flags, run, json };
}

const realTower = async () =>
  spawnTower(['--database-url', await createDatabase(), '--teos-listen', '127.0.0.1:0']);

test.each(['rust', 'python'])("teos-client's words work on our tower in the %s dialect", async (dialect) => {
  const { info } = await realTower();
  const { datadir, json } = commandLine();
  const [host, port] = info.teos_listeners[0].split(':');
  const api = ['--apiconnect', host, '--apiport', port];
  expect(await json([...api, 'register', info.teos_id, '--dialect', dialect])).toMatchObject({
    tower_id: info.teos_id,
    available_slots: 10_000,
  });

  const file = join(datadir, 'saved-on-windows.json');
  writeFileSync(
    file,
    `\ufeff${JSON.stringify(appointmentJson(state), null, 2)}`.replaceAll('\n', '\r\n'),
    'utf16le',
  );
  const locator = breachLocator(dialect, state.breach.txid).toString('hex');
  expect(await json([...api, 'add_appointment', '-f', file])).toMatchObject({
    code: 0,
    backups: [{ status: 'delivered', backup: { locator }, receipt: { available_slots: 9999 } }],
  });
  const [found, missing, subscription] = await Promise.all([
    json(['get_appointment', locator.toUpperCase()]),
    json(['get-appointment', '00'.repeat(16)]),
    json(['get_subscription_info']),
  ]);
  expect(found).toMatchObject({ code: 0, status: 'being_watched', appointment: { to_self_delay: 144 } });
  expect(missing).toMatchObject({ code: 1, status: 'not_found' });
  expect(subscription).toMatchObject({ locators: [locator] });
});

test('updates outlast an outage of our tower, and `run` delivers them', async () => {
  const { info } = await realTower();
  const proxy = await faultyProxy({ host: '127.0.0.1', port: Number(info.listeners[0].split(':')[1]) });
  const { flags, run, json } = commandLine();
  const { id } = await json(['open-session', `${info.pubkey}@127.0.0.1:${proxy.port}`, '--max-updates', '2']);

  proxy.cut();
  const input = JSON.stringify([1, 2, 3].map((seed) => updateJson(makeRevokedState({ seed }))));
  expect(await run(['send-update', '-f', '-'], { input })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('3 pending, safe on disk'),
  });
  expect((await run(['towers'])).stdout).toMatch(/wtwire +127\.0\.0\.1:\d+ +retrying +3 +0 +0/);

  proxy.mend();
  const retrier = spawnCli(['client', 'run', ...flags]);
  onTestFinished(() => void retrier.kill('SIGKILL'));
  let log = '';
  retrier.stderr.on('data', (text) => (log += text));
  await expect.poll(() => log).toContain('"pending":0,"delivered":3');
  retrier.kill('SIGINT');
  expect(await once(retrier, 'close')).toEqual([0, null]);

  expect(await run(['delete-session', id])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--yes'),
  });
  expect(await json(['delete-session', id.slice(0, 12), '--yes'])).toMatchObject({ was_on_tower: true });
  expect(await json(['sessions'])).toMatchObject({
    sessions: [{ state: 'open', updates: 1, max_updates: 2 }],
  });
});

test('a refusal is kept and shown, and `retry` and `abandon` act on one tower', async () => {
  const [good, bad] = [await mockTeos(), await mockTeos()];
  const { run, json } = commandLine();
  await Promise.all([good, bad].map(({ uri }) => json(['register', uri])));
  bad.intercept = () => [400, { error_code: 35, error: 'too late\x1b[2J' }];
  const { code, stdout } = await run(['add-appointment', JSON.stringify(appointmentJson(state))]);
  expect([code, good.held.size]).toEqual([1, 1]);
  expect(stdout).toContain(String.raw`too late\u001b[2J`);
  expect(await json(['backups', bad.id])).toMatchObject({
    backups: [{ status: 'refused' }],
    registrations: [{}],
  });

  Object.assign(bad, { intercept: undefined, signer: newKey() });
  expect(await json(['retry', bad.id, '--refused'])).toMatchObject({ code: 2, state: 'misbehaving' });
  expect((await run(['abandon', bad.id])).stdout).toContain('with 1 pending');
  const [{ towers }, { proofs }] = await Promise.all([json(['towers']), json(['proofs'])]);
  expect(towers).toMatchObject([{ id: good.id, delivered: 1 }]);
  expect(proofs).toMatchObject([{ tower_id: bad.id }]);
});

test('check passes our tower, and has an exit code for each way to fail', async () => {
  const tower = await realTower();
  const check = (uri, ...flags) =>
    runCli(['check', uri, '--datadir', tower.datadir, '--network', 'regtest', ...flags]);
  const [good, wrongKey, wrongChain, refused] = await Promise.all([
    check(tower.uri, '--json'),
    check(tower.uri.replace(/^\w+/, newKey().publicKey.toString('hex'))),
    check(tower.uri, '--network', 'signet'),
    check(tower.uri, '--sweep-fee-rate', '5'),
  ]);
  expect([good.code, JSON.parse(good.stdout).steps.at(-1)]).toEqual([0, { step: 'delete', ok: true }]);
  expect(wrongKey).toMatchObject({ code: 3, stdout: expect.stringContaining('key is probably wrong') });
  expect(wrongChain).toMatchObject({ code: 4, stdout: expect.stringContaining('on regtest, not signet') });
  expect(refused.code).toBe(1);

  await tower.restart([...tower.args, '--retire']);
  expect(await check(tower.uri)).toMatchObject({ code: 5, stdout: expect.stringMatching(/FAILED +session/) });
  await tower.stop();
  expect(await check(tower.uri)).toMatchObject({ code: 2, stdout: expect.stringMatching(/FAILED +tcp/) });
});

test.each([2, 26])('reads a kit of blob type %i, or its hint and blob', (blobType) => {
  const sample = makeRevokedState({ blobType });
  const { hint, blob } = parseUpdate(JSON.parse(JSON.stringify(updateJson(sample))));
  expect([hint, decryptBlob(blobType, blob, sample.breach.txid)]).toEqual([sample.hint, sample.kit]);
  const encrypted = { hint: hint.toString('hex'), blob: blob.toString('hex') };
  expect(parseUpdate({ blob_type: `${blobType}`, sweep_fee_rate: 2500, ...encrypted })).toMatchObject({
    hint,
    blob,
  });
});

test.each([
  [{ tx: undefined }, 'tx: is missing'],
  [{ tx: '' }, 'tx: is empty'],
  [{ tx: 'abc' }, 'tx: must be an even number of hex digits'],
  [{ tx_id: 'zz'.repeat(32) }, 'tx_id: must be 64 hex digits'],
  [{ to_self_delay: 1.5 }, 'to_self_delay'],
  [{ to_self_delay: '' }, 'to_self_delay'],
])('names the fault in the appointment %j', (changes, words) => {
  expect(() => parsePenalty({ ...appointmentJson(state), ...changes })).toThrow(words);
});

test.each([
  [{ to_remote_sig: '00' }, 'to_remote_sig'],
  [{ to_remote_signature: null }, 'go together'],
  [{ to_local_signature: null, to_remote_key: null, to_remote_signature: null }, 'no signature'],
  [{ delay_key: '00'.repeat(32) }, 'kit.delay_key: must be 66 hex digits'],
])('names the fault in the kit %j', (changes, words) => {
  const sample = JSON.parse(JSON.stringify(updateJson(state)));
  expect(() => parseUpdate({ ...sample, kit: { ...sample.kit, ...changes } })).toThrow(words);
});

test.each([
  ['{\n"tx": "00",\n}', /is not JSON: .* on line 3$/],
  ['[]', 'is an empty list'],
  [JSON.stringify([appointmentJson(state), {}]), 'item 2: tx: is missing'],
  ['', 'either as the argument or with -f'],
])('says where bad input is at fault: %#', async (argument, words) => {
  await expect(readBackups({ argument, flags: {} }, parsePenalty)).rejects.toThrow(words);
});
