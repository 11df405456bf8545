// teos's encodings: any text as a signature, any bytes as a blob, and any bytes as the penalty inside one.
import assert from 'node:assert/strict';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { openAppointment } from '../../src/teos/penalty.js';
import { MAX_BLOB_SIZE } from '../../src/teos/requests.js';
import { curve } from '../../wire/curve.js';
import { decodeSignature, encodeSignature, recoverSigner, signMessage } from '../../wire/signed-message.js';
import {
  appointmentReceiptBytes,
  decryptPenalty,
  type Dialect,
  DIALECTS,
  encryptPenalty,
} from '../../wire/teos.js';
import { largeTransactions } from '../large-transactions.js';
import { metered } from '../meter.js';
import { type Target, unlessRefused } from '../target.js';

const { breach, justice, keys } = makeRevokedState();
const MESSAGE = Buffer.from('message');
const SIGNATURE = signMessage(MESSAGE, keys.toRemote.secretKey);

function trySignature(dialect: Dialect, userSignature: string): boolean {
  const bytes = unlessRefused(() => decodeSignature(userSignature));
  const receipt = unlessRefused(() => appointmentReceiptBytes(dialect, { userSignature, startBlock: 1 }));
  const signer = unlessRefused(() => recoverSigner(MESSAGE, userSignature));
  assert.equal(receipt === undefined, bytes === undefined);
  if (bytes) assert.equal(encodeSignature(bytes), userSignature);
  if (signer) assert(curve.isPublicKey(signer));
  return signer !== undefined;
}

/** The search for a delay is left to the `penalty` target. */
async function tryBlob(dialect: Dialect, encryptedBlob: Buffer): Promise<boolean> {
  const opened = await metered(() => openAppointment(dialect, encryptedBlob, breach, false));
  if (!opened || 'invalid' in opened) return false;
  assert.deepEqual(opened.penalty.raw, decryptPenalty(dialect, encryptedBlob, breach.txid));
  assert(opened.penalty.inputs.some(({ txid }) => txid.equals(breach.txid)));
  return true;
}

const KINDS: {
  seed(dialect: Dialect): Buffer;
  run(dialect: Dialect, bytes: Buffer): boolean | Promise<boolean>;
}[] = [
  { seed: () => Buffer.from(SIGNATURE), run: (dialect, bytes) => trySignature(dialect, bytes.toString()) },
  {
    seed: () => decodeSignature(SIGNATURE),
    run: (dialect, bytes) => trySignature(dialect, encodeSignature(Buffer.concat([bytes], 65))),
  },
  { seed: (dialect) => encryptPenalty(dialect, justice.raw, breach.txid), run: tryBlob },
  {
    seed: () => justice.raw,
    run: (dialect, bytes) => tryBlob(dialect, encryptPenalty(dialect, bytes, breach.txid)),
  },
];

/** The first byte picks the dialect and the kind of input. */
export const target: Target = {
  seeds: KINDS.flatMap(({ seed }, kind) =>
    DIALECTS.map((dialect, index) => Buffer.from([2 * kind + index, ...seed(dialect)])),
  ),
  maxSize: 1024,
  large: {
    maxSize: MAX_BLOB_SIZE,
    inputs: () => [
      Buffer.alloc(MAX_BLOB_SIZE, 'y').fill(0, 0, 1),
      ...largeTransactions(breach.txid, MAX_BLOB_SIZE).map((raw) =>
        Buffer.concat([Buffer.from([2 * (KINDS.length - 1)]), raw]),
      ),
    ],
  },
  run(input) {
    const first = input[0] ?? 0;
    return KINDS[(first >> 1) % KINDS.length].run(DIALECTS[first & 1], input.subarray(1));
  },
};
