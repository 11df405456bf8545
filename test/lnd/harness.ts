import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { WtwireConnection } from '../../src/client/wtwire-connection.js';
import { settingsFrom } from '../../src/config/load.js';
import { inviteKey, loadKeyring } from '../../src/datadir/keys.js';
import { LiveKeys } from '../../src/tower/live-keys.js';
import { startLndServer } from '../../src/lnd/server.js';
import { addInvite } from '../../src/store/tower/invites.js';
import { Usage } from '../../src/store/tower/usage.js';
import { keyPair, randomSecretKey } from '../../wire/curve.js';
import { chainHash } from '../../wire/networks.js';
import { temporaryDirectory, testServices } from '../support/services.js';

export const terms = (changes = {}) => ({
  type: 'createSession',
  blobType: 6,
  maxUpdates: 1024,
  rewardBase: 0,
  rewardRate: 0,
  sweepFeeRate: 2500n,
  ...changes,
});

export const update = (seq, changes = {}) => ({
  type: 'stateUpdate',
  seq,
  lastApplied: seq - 1,
  isComplete: false,
  hint: randomBytes(16),
  blob: randomBytes(314),
  ...changes,
});

/** One session key against `tower`, which is { publicKey, host, port }. Each request has a connection of its own. */
export function sessionAt(tower, secretKey = randomSecretKey()) {
  const shakeHands = async () => {
    const connection = await WtwireConnection.open({ tower, secretKey, timeoutMs: 60_000 });
    onTestFinished(() => connection.close());
    return connection;
  };
  const dial = async () => {
    const connection = await shakeHands();
    await connection.exchangeInit(chainHash('regtest'));
    return connection;
  };
  const ask = async (message) => {
    const connection = await dial();
    connection.send(message);
    return connection.receive().finally(() => connection.close());
  };
  const code = async (message) => (await ask(message)).code;
  return {
    secretKey,
    clientKey: keyPair(secretKey).publicKey,
    shakeHands,
    dial,
    ask,
    code,
    /** Opens the session and stores its first updates. */
    async fill(count, changes = {}) {
      for (const message of [
        terms(changes),
        ...Array.from({ length: count }, (_, index) => update(index + 1)),
      ]) {
        const got = await code(message);
        if (got !== 0) throw new Error(`${message.type} got code ${got}`);
      }
      return this;
    },
  };
}

export async function rawSocket({ host, port }) {
  const socket = connect(port, host).on('error', () => socket.destroy());
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  return socket;
}

export const closed = (socket) =>
  socket.closed || new Promise((resolve) => socket.resume().once('close', () => resolve(true)));

/** The lnd listener in this process, set up by the flags of `bartizan serve`. */
export async function startServer(
  flags = [],
  { url = undefined, patienceMs = undefined, folder = temporaryDirectory() } = {},
) {
  const services = await testServices({ url, patienceMs });
  const listen = flags.includes('--listen') ? [] : ['--listen', '127.0.0.1:0'];
  const settings = await settingsFrom(['--network', 'regtest', '--datadir', folder, ...listen, ...flags]);
  const keyring = await loadKeyring(folder);
  const { db } = services.store;
  const usage = new Usage(db, settings.access.maxBytes);
  const keys = new LiveKeys(services, usage, keyring.tower.publicKey, keyring);
  await Promise.all([usage.refresh(), keys.refresh()]);
  const options = { ...settings.lnd, access: settings.access, usage, identities: keys.identities };
  const server = await startLndServer(services, options);
  onTestFinished(() => server.stop());
  const tower = { publicKey: keyring.tower.publicKey, ...server.addresses[0] };
  return {
    ...services,
    db,
    folder,
    keys,
    server,
    tower,
    session: (secretKey = undefined) => sessionAt(tower, secretKey),
    rows: (table) => db.selectFrom(table).selectAll().execute(),
    said: (pattern) => services.lines.filter(({ msg }) => pattern.test(msg)),
    /** Returns the invite's address. */
    async invite(name, maxBytes = undefined) {
      const salt = randomBytes(32);
      const { publicKey } = inviteKey(keyring.tower, salt);
      await addInvite(db, { name, salt, publicKey, maxBytes });
      await keys.refresh();
      return { ...tower, publicKey };
    },
  };
}
