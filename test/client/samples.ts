// Backups, clients and a clock for the client's tests.
import { randomBytes } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { BackupClient } from '../../src/client/index.js';
import { blobSize } from '../../wire/blob.js';
import { displayHash } from '../../wire/hash.js';
import { temporaryDirectory } from '../support/services.js';

export const somePenalty = () => ({
  breachTxid: randomBytes(32),
  penaltyTx: randomBytes(80),
  toSelfDelay: 42,
});

export const someUpdate = ({ blobType = 6, sweepFeeRate = 2500 } = {}) => ({
  blobType,
  sweepFeeRate,
  hint: randomBytes(16),
  blob: randomBytes(blobSize(blobType)),
});

export const hintsOf = (updates) => updates.map(({ hint }) => hint.toString('hex'));

/** What `add-appointment` takes for a state of `makeRevokedState`. */
export const appointmentJson = ({ breach, justice }) => ({
  tx: justice.raw.toString('hex'),
  tx_id: displayHash(breach.txid),
  to_self_delay: 144,
});

/** What `send-update` takes for the same. */
export const updateJson = ({ blobType, sweepFeeRate, breach, kit }) => ({
  blob_type: blobType,
  sweep_fee_rate: Number(sweepFeeRate),
  breach_txid: displayHash(breach.txid),
  kit: {
    sweep_script: kit.sweepScript.toString('hex'),
    revocation_key: kit.revocationKey.toString('hex'),
    delay_key: kit.delayKey.toString('hex'),
    csv_delay: kit.csvDelay,
    delay_leaf_hash: kit.delayLeafHash?.toString('hex'),
    to_local_signature: kit.toLocalSignature?.toString('hex'),
    to_remote_key: kit.toRemoteKey?.toString('hex'),
    to_remote_signature: kit.toRemoteSignature?.toString('hex'),
  },
});

export const openClient = (options = {}) =>
  BackupClient.open({ network: 'regtest', ...options, directory: options.directory ?? temporaryDirectory() });

/** Time that moves only when told to. */
export function manualClock() {
  let now = Date.parse('2030-01-01T00:00:00Z');
  const sleepers = new Set();
  return {
    now: () => now,
    sleep: (ms, signal) =>
      new Promise((resolve) => {
        if (signal.aborted) return resolve();
        sleepers.add({ until: now + ms, resolve });
        signal.addEventListener('abort', resolve);
      }),
    advance(ms) {
      now += ms;
      for (const sleeper of sleepers) if (sleeper.until <= now && sleepers.delete(sleeper)) sleeper.resolve();
    },
  };
}

/** Runs the retrier until the test ends. */
export function runRetrier(client) {
  const [attempts, errors] = [[], []];
  const retrier = client.startRetrier({
    onAttempt: (tower) => attempts.push(tower),
    onError: (error) => errors.push(error),
  });
  onTestFinished(() => retrier.stop());
  return { attempts, errors, stop: () => retrier.stop() };
}
