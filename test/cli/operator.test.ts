import { randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parseTowerUri, WtwireSession } from '../../src/client/index.js';
import { ANYONE_CAN_SPEND, makeRevokedState } from '../../src/demo/revoked-state.js';
import { startSimulatedNode } from '../../src/demo/simulated-node.js';
import { randomSecretKey } from '../../wire/curve.js';
import { displayHash } from '../../wire/hash.js';
import { parseTransaction, serializeTransaction } from '../../wire/transaction.js';
import { addSession, addStuck, receiver } from '../admin/support.js';
import { runCli, spawnTower } from '../support/cli.js';
import { createDatabase, query } from '../support/database.js';
import { faultyDatabase } from '../support/proxy.js';
import { temporaryDirectory, testServices } from '../support/services.js';

const JUNK = { hint: randomBytes(16), blob: randomBytes(314) };

async function openSession(uri) {
  const session = new WtwireSession({
    tower: parseTowerUri(uri),
    secretKey: randomSecretKey(),
    network: 'regtest',
  });
  await session.create();
  return session;
}

async function watchingTower(args) {
  const node = await startSimulatedNode();
  onTestFinished(() => node.stop());
  const tower = await spawnTower([...node.flags, ...args]);
  await expect.poll(async () => (await fetch(`${tower.adminUrl}/readyz`)).status).toBe(200);
  return { node, tower };
}

const json = async (tower, ...args) => JSON.parse((await tower.run([...args, '--json'])).stdout);
const failure = (pattern) => ({ code: 1, stderr: expect.stringMatching(pattern) });

function fundedState(chain) {
  const inputs = [
    { txid: randomBytes(32), index: 0, sequence: 0xffffffff, script: Buffer.alloc(0), witness: [] },
  ];
  const outputs = [{ value: 1_000_000n, script: ANYONE_CAN_SPEND.script }];
  const funding = parseTransaction(serializeTransaction({ version: 2, lockTime: 0, inputs, outputs }));
  chain.mine([funding]);
  return makeRevokedState({
    blobType: 6,
    sweepFeeRate: 2500n,
    csvDelay: 144,
    funding: { txid: funding.txid, index: 0, value: 1_000_000n },
  });
}

describe('a running tower', () => {
  it('shows a backup and its breach in the commands, the metrics and the alerts', async () => {
    const hook = await receiver();
    const { node, tower } = await watchingTower([
      '--database-url',
      await createDatabase(),
      '--webhook-url',
      hook.url,
    ]);
    const state = fundedState(node.chain);
    const session = await openSession(tower.uri);
    await session.sendUpdates([{ seq: 1, hint: state.hint, blob: state.blob }]);
    const status = await tower.run(['status']);
    expect(status).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^Protected\n[^]*Watching +yes[^]*1 session, 1 update/),
    });
    expect((await tower.run(['sessions', 'list'])).stdout).toMatch(/anchors +10 sat\/vB +1 \/ 1,024/);
    expect(await (await fetch(`${tower.adminUrl}/metrics`)).text()).toContain(
      'bartizan_updates_total{protocol="lnd"} 1',
    );

    node.chain.mine([state.breach]);
    await expect.poll(() => node.chain.mempool.size).toBe(1);
    const txid = displayHash(state.breach.txid);
    const shown = (await tower.run(['breaches', 'show', txid])).stdout;
    expect(shown).toContain('144 blocks left');
    expect(shown).toContain(`\n${state.justice.raw.toString('hex')}\n`);
    expect((await tower.run(['status'])).stdout).toMatch(
      new RegExp(`Open breaches +1[^]*${txid.slice(0, 16)}`),
    );

    node.chain.mine();
    await expect.poll(hook.types).toEqual(['breach_seen', 'penalty_confirmed']);
    expect(await json(tower, 'breaches', 'list')).toMatchObject({
      breaches: [{ state: 'confirmed', breach_txid: txid, owner: session.id.toString('hex') }],
      next: null,
    });
    expect(JSON.stringify(tower.logs)).not.toContain('s3cret');
  });

  it('is shared by an invite, which holds at once and is revoked at once', async () => {
    const tower = await spawnTower(['--database-url', await createDatabase()]);
    expect((await tower.run(['status'])).stdout).toMatch(/Alerts +none, so nobody will be told/);
    const uri = (await tower.run(['invite', 'add', 'Zoë B', '--max-bytes', '1kB'])).stdout.trim();
    expect(uri).not.toContain(tower.info.pubkey);
    const session = await openSession(uri);
    await session.sendUpdates([{ seq: 1, ...JUNK }]);
    await openSession(tower.uri);
    expect((await json(tower, 'sessions', 'list', '--invite', 'Zoë B')).sessions).toMatchObject([
      { invite: 'Zoë B' },
    ]);

    expect((await tower.run(['invite', 'revoke', 'Zoë B'])).stdout).toContain('Still watched: 1 update');
    await expect(session.sendUpdates([{ seq: 2, ...JUNK }])).rejects.toThrow(/refused/);
    expect((await json(tower, 'invite', 'list')).invites).toMatchObject([
      {
        name: 'Zoë B',
        uris: [uri],
        max_bytes: 1000,
        sessions: 1,
        updates: 1,
        bytes: 330,
        revoked_at: expect.any(String),
      },
    ]);
    expect(await tower.run(['invite', 'add', 'Zoë B'])).toMatchObject(failure(/already an invite/));
    expect(await tower.run(['invite', 'add', 'a\u001b[2J'])).toMatchObject(failure(/cannot name an invite/));
  });

  it('has a status whose exit code tells a lost database and a stop apart', async () => {
    const proxy = await faultyDatabase(await createDatabase());
    const outside = ['--database-url', proxy.url];
    const { tower } = await watchingTower(outside);
    proxy.cut();
    expect(await tower.run(['status'])).toMatchObject({
      code: 2,
      stdout: expect.stringMatching(/^Not protected[^]*database cannot be used/),
    });
    expect(await tower.run(['stop'])).toMatchObject({ code: 0 });
    const { code, stdout } = await tower.run(['status', '--json', ...outside]);
    expect(code).toBe(3);
    expect(JSON.parse(stdout)).toMatchObject({
      running: false,
      problems: [{ key: 'not-running' }, { key: 'database' }],
    });
  });

  it('gives the link to its page, stops when told, and still reports from the embedded database', async () => {
    const tower = await spawnTower();
    await (await openSession(tower.uri)).sendUpdates([{ seq: 1, ...JUNK }]);
    const { url, token } = await json(tower, 'page');
    expect(url).toBe(`${tower.adminUrl}/#token=${token}`);
    expect(
      (await fetch(`${tower.adminUrl}/v1/info`, { headers: { authorization: `Bearer ${token}` } })).status,
    ).toBe(200);

    expect(await json(tower, 'stop')).toEqual({ stopped: true, pid: tower.pid });
    expect(tower.logs.at(-1).msg).toBe('stopped');
    expect(await tower.exited).toBe(0);
    expect(await tower.run(['stop'])).toMatchObject(failure(/no tower is running/));
    expect(await tower.run(['status'])).toMatchObject({
      code: 3,
      stdout: expect.stringMatching(/no tower is running[^]*1 session, 1 update/),
    });
  });
});

describe('a stopped tower', () => {
  async function stoppedTower() {
    const { url, store } = await testServices();
    const flags = ['--network', 'regtest', '--datadir', temporaryDirectory(), '--database-url', url];
    return { url, db: store.db, run: (args, options) => runCli([...args, ...flags], options) };
  }

  it('deletes a session only on a yes', async () => {
    const { url, db, run } = await stoppedTower();
    await addSession(db, { updates: 3 });
    await addSession(db);
    for (const input of ['', 'no\n']) {
      expect(await run(['sessions', 'delete', '1'], { input })).toMatchObject({
        ...failure(/nothing was deleted/),
        stdout: expect.stringContaining('3 updates, 990 B'),
      });
    }
    expect((await run(['sessions', 'list', '--limit', '1'])).stdout).toContain('--after 2');
    expect((await run(['sessions', 'delete', '1'], { input: 'Y\r\n' })).stdout).toContain(
      'Deleted session 1',
    );
    expect(await query(url, 'select id::int from sessions')).toEqual([{ id: 2 }]);
    expect(JSON.parse((await run(['sessions', 'delete', '2', '--yes', '--json'])).stdout)).toMatchObject({
      id: 2,
      updates: 0,
    });
    expect(await run(['sessions', 'show', '2'])).toMatchObject(failure(/there is no session 2/));
  });

  it('shows stuck and adopted sessions, and which sequence numbers are unguarded', async () => {
    const { db, run } = await stoppedTower();
    const { id } = await addSession(db, { updates: 1, blob_type: null, sweep_fee_rate: null });
    await db.insertInto('session_gaps').values({ session_id: id, first_seq: 1, last_seq: 40 }).execute();
    await addStuck(db, { tower_seq: null });
    expect((await run(['status'])).stdout).toMatch(
      /--heal[^]*does not know the session[^]*Adopted +1 session[^]*sequence numbers 1 to 40/,
    );
    expect((await run(['sessions', 'show', '1'])).stdout).toMatch(
      /Type +adopted[^]*Unguarded +sequence numbers 1 to 40/,
    );
  });

  it('creates nothing in a directory where no tower has run', async () => {
    const datadir = temporaryDirectory();
    expect(await runCli(['status', '--datadir', datadir])).toMatchObject({
      code: 3,
      stdout: expect.stringContaining('no tower has run'),
    });
    expect(await runCli(['invite', 'add', 'bob', '--datadir', datadir])).toMatchObject(
      failure(/no mainnet tower/),
    );
    expect(readdirSync(datadir)).toEqual([]);
  });
});
