// teos's encodings: any text as a signature, any bytes as a blob, and any bytes as the penalty inside one.
import assert from 'node:assert/strict';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { curve } from '../../wire/curve.js';
import { checkPenalty, parsePenalty } from '../../wire/penalty-check.js';
import { decodeSignature, encodeSignature, recoverSigner, signMessage } from '../../wire/signed-message.js';
import {
  appointmentReceiptBytes,
  decryptPenalty,
  type Dialect,
  DIALECTS,
  encryptPenalty,
} from '../../wire/teos.js';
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

function tryBlob(dialect: Dialect, encryptedBlob: Buffer): boolean {
  const penalty = unlessRefused(() => parsePenalty(decryptPenalty(dialect, encryptedBlob, breach.txid)));
  if (!penalty || 'invalid' in checkPenalty(penalty, breach)) return false;
  assert(penalty.inputs.some(({ txid }) => txid.equals(breach.txid)));
  return true;
}

const KINDS: { seed(dialect: Dialect): Buffer; run(dialect: Dialect, bytes: Buffer): boolean }[] = [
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
  run(input) {
    const first = input[0] ?? 0;
    return KINDS[(first >> 1) % KINDS.length].run(DIALECTS[first & 1], input.subarray(1));
  },
};
