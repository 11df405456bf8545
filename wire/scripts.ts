// The commitment outputs that a penalty sweeps (BOLT 3 and simple taproot channels), and how each is spent.
import { ripemd160 } from '@noble/hashes/legacy.js';
import type { BlobType } from './blob.js';
import { inRange, sized, varBytes } from './bytes.js';
import { curve, evenKey } from './curve.js';
import { WireError } from './errors.js';
import { HASH_SIZE, sha256, sha256Latin1, tagPrefix } from './hash.js';
import type { JusticeKit, JusticeKitV1 } from './justice-kit.js';

const OP_0 = 0x00;
const OP_1 = 0x51;
const OP_IF = 0x63;
const OP_ELSE = 0x67;
const OP_ENDIF = 0x68;
const OP_DROP = 0x75;
const OP_DUP = 0x76;
const OP_EQUALVERIFY = 0x88;
const OP_HASH160 = 0xa9;
const OP_CHECKSIG = 0xac;
const OP_CHECKSIGVERIFY = 0xad;
const OP_CSV = 0xb2;

const LEAF_VERSION = 0xc0;
/** The internal key of both taproot outputs. Nobody knows its secret. */
const NUMS = Buffer.from('02dca094751109d0bd055d03565874e8276dd53e926b44e3bd1bb6bf4bc130a279', 'hex');
const FINAL_TAPROOT = 26;

/** lnd's estimates. They set the fee and so are signed; the 156 is one too few and must stay so. */
const WITNESS_WEIGHTS: Record<BlobType, { toLocal: number; toRemote: number }> = {
  2: { toLocal: 156, toRemote: 109 },
  6: { toLocal: 157, toRemote: 113 },
  10: { toLocal: 202, toRemote: 139 },
  26: { toLocal: 202, toRemote: 138 },
};

export interface SpendPath {
  outputScript: Buffer;
  /** What a signature commits to: BIP 143's script code, or the hash of the taproot leaf. */
  signedScript: Buffer;
  signingKey: Buffer;
  /** The witness items after the signature. */
  witnessTail: Buffer[];
  witnessWeight: number;
  sequence: number;
}

type Lock = Pick<SpendPath, 'outputScript' | 'signedScript' | 'witnessTail'>;

const TAP_LEAF = tagPrefix('TapLeaf');
const TAP_BRANCH = tagPrefix('TapBranch');
const TAP_TWEAK = tagPrefix('TapTweak');

/** Numbers are opcodes, and bytes (75 at most) are pushed. */
function script(...items: (number | Uint8Array)[]): Buffer {
  return Buffer.concat(
    items.map((item) => (typeof item === 'number' ? Buffer.from([item]) : varBytes(item))),
  );
}

/** The shortest way to push a number: an opcode, or little-endian bytes with a clear sign bit. */
function scriptNumber(value: number): number | Buffer {
  if (inRange(value, 0xffffffff, 'csvDelay') <= 16) return value === 0 ? OP_0 : OP_1 + value - 1;
  const bytes: number[] = [];
  for (let rest = value; rest > 0; rest >>>= 8) bytes.push(rest & 0xff);
  if ((bytes.at(-1) ?? 0) & 0x80) bytes.push(0);
  return Buffer.from(bytes);
}

function leafPreimage(leaf: Buffer): Buffer {
  return Buffer.concat([TAP_LEAF, Buffer.from([LEAF_VERSION]), varBytes(leaf)]);
}

function witnessScriptLock(witnessScript: Buffer, ...selectors: Buffer[]): Lock {
  return {
    outputScript: script(OP_0, sha256(witnessScript)),
    signedScript: witnessScript,
    witnessTail: [...selectors, witnessScript],
  };
}

function keyHashLock(key: Buffer): Lock {
  const keyHash = ripemd160(sha256(key));
  return {
    outputScript: script(OP_0, keyHash),
    signedScript: script(OP_DUP, OP_HASH160, keyHash, OP_EQUALVERIFY, OP_CHECKSIG),
    witnessTail: [key],
  };
}

function taprootLock(leaf: Buffer, siblingHash?: Buffer): Lock {
  const ownHash = sha256(leafPreimage(leaf));
  const root = siblingHash
    ? sha256(TAP_BRANCH, ...[ownHash, siblingHash].sort((a, b) => a.compare(b)))
    : ownHash;
  const internalKey = NUMS.subarray(1);
  const outputKey = curve.addTweak(NUMS, sha256(TAP_TWEAK, internalKey, root));
  const header = Buffer.from([LEAF_VERSION | (outputKey.readUInt8(0) & 1)]);
  return {
    outputScript: script(OP_1, outputKey.subarray(1)),
    signedScript: ownHash,
    witnessTail: [leaf, Buffer.concat([header, internalKey, ...(siblingHash ? [siblingHash] : [])])],
  };
}

function checkKey(key: Buffer, name: string): void {
  if (!curve.isPublicKey(key)) throw new WireError(`the kit's ${name} is not a valid public key`);
}

/** The cheater's balance, taken with the revocation key. */
export function toLocalPath(blobType: BlobType, kit: JusticeKit): SpendPath {
  const { revocationKey, delayKey } = kit;
  checkKey(kit.version === 0 ? revocationKey : evenKey(revocationKey), 'revocation key');
  checkKey(kit.version === 0 ? delayKey : evenKey(delayKey), 'delay key');
  const common = { signingKey: revocationKey, witnessWeight: WITNESS_WEIGHTS[blobType].toLocal, sequence: 0 };
  if (kit.version === 1) {
    const leaf = script(delayKey, OP_DROP, revocationKey, OP_CHECKSIG);
    return { ...common, ...taprootLock(leaf, sized(kit.delayLeafHash, HASH_SIZE, 'delayLeafHash')) };
  }
  const delayed = [scriptNumber(kit.csvDelay), OP_CSV, OP_DROP, delayKey];
  const witnessScript = script(OP_IF, revocationKey, OP_ELSE, ...delayed, OP_ENDIF, OP_CHECKSIG);
  return { ...common, ...witnessScriptLock(witnessScript, Buffer.from([1])) };
}

/** The victim's own balance. Except in legacy channels it is locked for one block. */
export function toRemotePath(blobType: BlobType, key: Buffer): SpendPath {
  checkKey(key, 'to_remote key');
  const common = { signingKey: key, witnessWeight: WITNESS_WEIGHTS[blobType].toRemote, sequence: 1 };
  if (blobType === 2) return { ...common, ...keyHashLock(key), sequence: 0 };
  if (blobType === 6)
    return { ...common, ...witnessScriptLock(script(key, OP_CHECKSIGVERIFY, OP_1, OP_CSV)) };
  const signingKey = key.subarray(1);
  return { ...common, ...taprootLock(delayLeaf(blobType, signingKey, 1)), signingKey };
}

function delayLeaf(blobType: BlobType, xOnlyKey: Buffer, delay: number): Buffer {
  return blobType === FINAL_TAPROOT
    ? script(xOnlyKey, OP_CHECKSIGVERIFY, scriptNumber(delay), OP_CSV)
    : script(xOnlyKey, OP_CHECKSIG, scriptNumber(delay), OP_CSV, OP_DROP);
}

export function delayLeafHash(blobType: BlobType, xOnlyKey: Buffer, delay: number): Buffer {
  return sha256(leafPreimage(delayLeaf(blobType, xOnlyKey, delay)));
}

/** lnd's default delays, then the rest of the 16 bits that BOLT 2 allows. At 0x8000 the push grows a byte. */
const DELAY_RANGES = [
  [128, 2016],
  [0, 127],
  [2017, 0x7fff],
  [0x8000, 0xffff],
] as const;
/** After the leaf's version and size, the key's push, an opcode and the size of the delay's push. */
const DELAY_OFFSET = TAP_LEAF.length + 2 + 33 + 1 + 1;

/** A taproot kit holds only the hash of the leaf with the delay in it. */
export function findCsvDelay(blobType: BlobType, kit: JusticeKitV1): number | undefined {
  const wanted = kit.delayLeafHash.toString('latin1');
  for (const [first, last] of DELAY_RANGES) {
    let preimage: Buffer | undefined;
    for (let delay = first; delay <= last; delay++) {
      // From 128 on, the leaves of a range differ in two bytes, and rewriting those beats a new script.
      if (preimage && delay >= 128) preimage.writeUInt16LE(delay, DELAY_OFFSET);
      else preimage = leafPreimage(delayLeaf(blobType, kit.delayKey, delay));
      if (sha256Latin1(preimage) === wanted) return delay;
    }
  }
  return undefined;
}
