// Revoked states as an lnd client would back them up, with a breach and a penalty that a real node accepts.
import { schnorr } from '@noble/curves/secp256k1.js';
import { type BlobType, breachHint, encryptBlob, type JusticeKit } from '../../wire/blob.js';
import { curve, type KeyPair, keyPair } from '../../wire/curve.js';
import { sha256 } from '../../wire/hash.js';
import { createJusticeKit, justiceDigests } from '../../wire/justice-signing.js';
import { buildJustice } from '../../wire/justice.js';
import { toLocalPath, toRemotePath } from '../../wire/scripts.js';
import {
  type Outpoint,
  parseTransaction,
  serializeTransaction,
  type Transaction,
} from '../../wire/transaction.js';

const OP_TRUE = Buffer.from([0x51]);
const BREACH_FEE = 5000n;
const ANCHOR_VALUE = 330n;

const witnessProgram = (version: number, program: Buffer): Buffer =>
  Buffer.concat([Buffer.from([version, program.length]), program]);

/** P2WSH of OP_TRUE: what a funding output must pay. */
export const ANYONE_CAN_SPEND = {
  script: witnessProgram(0, sha256(OP_TRUE)),
  witness: [OP_TRUE],
  regtestAddress: 'bcrt1qft5p2uhsdcdc3l2ua4ap5qqfg4pjaqlp250x7us7a8qqhrxrxfsqseac85',
};

export interface RevokedStateOptions {
  blobType?: BlobType;
  /** Changes the blob and the penalty, but not the breach: use it for two sessions that hold one hint. */
  sweepFeeRate?: bigint;
  csvDelay?: number;
  /** An ANYONE_CAN_SPEND output. By default, one of 1,000,000 sat that exists on no chain. */
  funding?: Outpoint & { value: bigint };
  /** The same options give the same bytes; another seed gives other keys and another breach. */
  seed?: number | string;
  outputs?: 'both' | 'toLocal' | 'toRemote';
  sweepScript?: Buffer;
}

export interface RevokedState {
  blobType: BlobType;
  sweepFeeRate: bigint;
  csvDelay: number;
  keys: Record<'revocation' | 'delay' | 'toRemote', KeyPair>;
  kit: JusticeKit;
  breach: Transaction;
  hint: Buffer;
  blob: Buffer;
  justice: Transaction;
  fee: bigint;
}

export function makeRevokedState(options: RevokedStateOptions = {}): RevokedState {
  const { blobType = 6, sweepFeeRate = 2500n, csvDelay = 144, seed = 0, outputs = 'both' } = options;
  const derive = (purpose: string): Buffer => sha256(Buffer.from(`${seed} ${blobType} ${purpose}`));
  const { funding = { txid: derive('funding'), index: 0, value: 1_000_000n } } = options;
  const keys = {
    revocation: keyPair(derive('revocation')),
    delay: keyPair(derive('delay')),
    toRemote: keyPair(derive('to_remote')),
  };
  const unsigned = createJusticeKit({
    blobType,
    csvDelay,
    sweepScript: options.sweepScript ?? witnessProgram(0x51, curve.publicKey(derive('sweep')).subarray(1)),
    revocationKey: keys.revocation.publicKey,
    delayKey: keys.delay.publicKey,
    toRemoteKey: outputs === 'toLocal' ? undefined : keys.toRemote.publicKey,
  });

  const balance = funding.value - BREACH_FEE - ANCHOR_VALUE;
  const toLocalValue = { both: (balance * 2n) / 5n, toLocal: balance, toRemote: 0n }[outputs];
  const breach = parseTransaction(
    serializeTransaction({
      version: 2,
      lockTime: 0,
      inputs: [
        { ...funding, sequence: 0xffffffff, script: Buffer.alloc(0), witness: ANYONE_CAN_SPEND.witness },
      ],
      outputs: [
        { value: ANCHOR_VALUE, script: witnessProgram(0, derive('anchor')) },
        { value: toLocalValue, script: toLocalPath(blobType, unsigned).outputScript },
        {
          value: balance - toLocalValue,
          script: toRemotePath(blobType, keys.toRemote.publicKey).outputScript,
        },
      ].filter(({ value }) => value > 0n),
    }),
  );

  const sign = (digest: Buffer | undefined, secretKey: Buffer): Buffer | undefined =>
    digest &&
    (unsigned.version === 0
      ? curve.signRecoverable(digest, secretKey).signature
      : Buffer.from(schnorr.sign(digest, secretKey, derive('auxiliary'))));
  const digests = justiceDigests({ blobType, sweepFeeRate, kit: unsigned, breach });
  const kit = {
    ...unsigned,
    toLocalSignature: sign(digests.toLocal, keys.revocation.secretKey),
    toRemoteSignature: sign(digests.toRemote, keys.toRemote.secretKey),
  };
  const { transaction: justice, fee } = buildJustice({ blobType, sweepFeeRate, kit, breach });
  const blob = encryptBlob(kit, breach.txid, derive(`nonce ${sweepFeeRate}`).subarray(0, 24));
  return {
    blobType,
    sweepFeeRate,
    csvDelay,
    keys,
    kit,
    breach,
    hint: breachHint(breach.txid),
    blob,
    justice,
    fee,
  };
}
