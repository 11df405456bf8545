// The justice kit, which is a blob's plaintext: what a tower needs to rebuild and sign a penalty.
import { ByteReader } from './byte-reader.js';
import { NO_BYTES, sized, uintBE } from './bytes.js';
import { PUBLIC_KEY_SIZE, SIGNATURE_SIZE } from './curve.js';
import { WireError } from './errors.js';
import { HASH_SIZE } from './hash.js';

interface KitFields {
  /** The output script that the penalty pays. */
  sweepScript: Buffer;
  /** Compressed in version 0, x-only in version 1. */
  revocationKey: Buffer;
  /** The cheater's key; compressed in version 0, x-only in version 1. */
  delayKey: Buffer;
  /** By the revocation key: 64 bytes, r ‖ s. Absent when the cheater's output was dust. */
  toLocalSignature?: Buffer;
  /** The victim's key, always compressed. Absent when the victim's output was dust. */
  toRemoteKey?: Buffer;
  /** By `toRemoteKey`: 64 bytes, r ‖ s. */
  toRemoteSignature?: Buffer;
}

/** The kit of a legacy or anchor channel. Its signatures are ECDSA. */
export interface JusticeKitV0 extends KitFields {
  version: 0;
  /** The blocks that the cheater must wait to take to_local. */
  csvDelay: number;
}

/** The kit of a taproot channel. Its signatures are BIP 340. */
export interface JusticeKitV1 extends KitFields {
  version: 1;
  /** The 32-byte BIP 341 hash of the leaf by which the cheater takes to_local after the delay. */
  delayLeafHash: Buffer;
}

/** A blob's plaintext: the keys and signatures from which a tower builds the penalty. */
export type JusticeKit = JusticeKitV0 | JusticeKitV1;

export const KIT_SIZES = { 0: 274, 1: 300 } as const;

const KEY_SIZES = { 0: PUBLIC_KEY_SIZE, 1: 32 } as const;
const SWEEP_FIELD_SIZE = 42;

function checkSweepSize(size: number): number {
  if (size > SWEEP_FIELD_SIZE) {
    throw new WireError(`the sweep script must be ${SWEEP_FIELD_SIZE} bytes at most, not ${size}`);
  }
  return size;
}

const looksCompressed = (key: Buffer): boolean => key[0] === 0x02 || key[0] === 0x03;

export function encodeKit(kit: JusticeKit): Buffer {
  if (kit.toRemoteKey && !looksCompressed(kit.toRemoteKey)) {
    throw new WireError('toRemoteKey must be a compressed public key');
  }
  const orZeros = (field: Buffer | undefined, size: number, name: string): Buffer =>
    field ? sized(field, size, name) : Buffer.alloc(size);
  return Buffer.concat([
    Buffer.from([checkSweepSize(kit.sweepScript.length)]),
    Buffer.concat([kit.sweepScript], SWEEP_FIELD_SIZE),
    sized(kit.revocationKey, KEY_SIZES[kit.version], 'revocationKey'),
    sized(kit.delayKey, KEY_SIZES[kit.version], 'delayKey'),
    kit.version === 0 ? uintBE(kit.csvDelay, 4, 'csvDelay') : NO_BYTES,
    orZeros(kit.toLocalSignature, SIGNATURE_SIZE, 'toLocalSignature'),
    kit.version === 1 ? sized(kit.delayLeafHash, HASH_SIZE, 'delayLeafHash') : NO_BYTES,
    orZeros(kit.toRemoteKey, PUBLIC_KEY_SIZE, 'toRemoteKey'),
    orZeros(kit.toRemoteSignature, SIGNATURE_SIZE, 'toRemoteSignature'),
  ]);
}

export function decodeKit(version: JusticeKit['version'], plaintext: Uint8Array): JusticeKit {
  const reader = new ByteReader(sized(plaintext, KIT_SIZES[version], 'a justice kit'), 'the justice kit');
  const readSignature = (): Buffer | undefined => {
    const signature = reader.bytes(SIGNATURE_SIZE);
    return signature.some((byte) => byte !== 0) ? signature : undefined;
  };
  const sweepSize = checkSweepSize(reader.u8());
  const start = {
    sweepScript: reader.bytes(SWEEP_FIELD_SIZE).subarray(0, sweepSize),
    revocationKey: reader.bytes(KEY_SIZES[version]),
    delayKey: reader.bytes(KEY_SIZES[version]),
  };
  const kit: JusticeKit =
    version === 0
      ? { version, ...start, csvDelay: reader.u32BE(), toLocalSignature: readSignature() }
      : { version, ...start, toLocalSignature: readSignature(), delayLeafHash: reader.bytes(HASH_SIZE) };
  const toRemoteKey = reader.bytes(PUBLIC_KEY_SIZE);
  return looksCompressed(toRemoteKey) ? { ...kit, toRemoteKey, toRemoteSignature: readSignature() } : kit;
}
