// The commitment outputs that a penalty sweeps (BOLT 3 and simple taproot channels), and how each is spent.
import type { BlobType } from './blob.js';
import { inRange, sized, varBytes } from './bytes.js';
import { curve, evenKey } from './curve.js';
import { WireError } from './errors.js';
import { hash160, HASH_SIZE, sha256, sha256Latin1, tagPrefix } from './hash.js';
import type { JusticeKit } from './justice-kit.js';
import { LONGEST_DELAY } from './witness.js';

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
const NUMS = Buffer.from('dca094751109d0bd055d03565874e8276dd53e926b44e3bd1bb6bf4bc130a279', 'hex');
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

export function witnessScriptLock(witnessScript: Buffer, ...selectors: Buffer[]): Lock {
  return {
    outputScript: script(OP_0, sha256(witnessScript)),
    signedScript: witnessScript,
    witnessTail: [...selectors, witnessScript],
  };
}

export function keyHashLock(key: Buffer): Lock {
  const keyHash = hash160(key);
  return {
    outputScript: script(OP_0, keyHash),
    signedScript: script(OP_DUP, OP_HASH160, keyHash, OP_EQUALVERIFY, OP_CHECKSIG),
    witnessTail: [key],
  };
}

export function taprootLock(leaf: Buffer, path: Buffer[] = [], internalKey: Buffer = NUMS): Lock {
  const ownHash = sha256(leafPreimage(leaf));
  const root = path.reduce(
    (node, sibling) => sha256(TAP_BRANCH, ...[node, sibling].sort((a, b) => a.compare(b))),
    ownHash,
  );
  const outputKey = curve.addTweak(evenKey(internalKey), sha256(TAP_TWEAK, internalKey, root));
  const header = Buffer.from([LEAF_VERSION | (outputKey.readUInt8(0) & 1)]);
  return {
    outputScript: script(OP_1, outputKey.subarray(1)),
    signedScript: ownHash,
    witnessTail: [leaf, Buffer.concat([header, internalKey, ...path])],
  };
}

function checkKey(key: Buffer, name: string): void {
  if (!curve.isPublicKey(key)) throw new WireError(`the kit's ${name} is not a valid public key`);
}

export function toLocalScript(revocationKey: Buffer, delayKey: Buffer, delay: number): Buffer {
  const delayed = [scriptNumber(delay), OP_CSV, OP_DROP, delayKey];
  return script(OP_IF, revocationKey, OP_ELSE, ...delayed, OP_ENDIF, OP_CHECKSIG);
}

/** The cheater's balance, taken with the revocation key. */
export function toLocalPath(blobType: BlobType, kit: JusticeKit): SpendPath {
  const { revocationKey, delayKey } = kit;
  checkKey(kit.version === 0 ? revocationKey : evenKey(revocationKey), 'revocation key');
  checkKey(kit.version === 0 ? delayKey : evenKey(delayKey), 'delay key');
  const common = { signingKey: revocationKey, witnessWeight: WITNESS_WEIGHTS[blobType].toLocal, sequence: 0 };
  if (kit.version === 1) {
    const leaf = script(delayKey, OP_DROP, revocationKey, OP_CHECKSIG);
    return { ...common, ...taprootLock(leaf, [sized(kit.delayLeafHash, HASH_SIZE, 'delayLeafHash')]) };
  }
  const witnessScript = toLocalScript(revocationKey, delayKey, kit.csvDelay);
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

/** Nodes ask for no more by default. A search up to here takes a thirtieth of a full one. */
export const USUAL_LONGEST_DELAY = 2016;
/** lnd's default delays, then the rest of the 16 bits that BOLT 2 allows. At 0x8000 the push grows a byte. */
const DELAY_RANGES = [
  [128, USUAL_LONGEST_DELAY],
  [0, 127],
  [USUAL_LONGEST_DELAY + 1, 0x7fff],
  [0x8000, LONGEST_DELAY],
] as const;

type PreimageOf = (delay: number) => Buffer;

/** The delay at which one of the preimages has `hash`. A delay of two bytes lies at `offset` in them. */
function findDelay(forms: PreimageOf[], offset: number, hash: Buffer, longest: number): number | undefined {
  const wanted = hash.toString('latin1');
  for (const [first, last] of DELAY_RANGES) {
    for (const preimageOf of forms) {
      let preimage: Buffer | undefined;
      for (let delay = first; delay <= Math.min(last, longest); delay++) {
        // From 128 on, the scripts of a range differ in two bytes, and rewriting those beats a new script.
        if (preimage && delay >= 128) preimage.writeUInt16LE(delay, offset);
        else preimage = preimageOf(delay);
        if (sha256Latin1(preimage) === wanted) return delay;
      }
    }
  }
  return undefined;
}

/** A taproot penalty shows only the hash of the leaf with the delay in it. */
export function findLeafDelay(
  blobTypes: BlobType[],
  xOnlyKey: Buffer,
  leafHash: Buffer,
  longest: number,
): number | undefined {
  const forms = blobTypes.map((type) => (delay: number) => leafPreimage(delayLeaf(type, xOnlyKey, delay)));
  // After the leaf's version and size, the key's push, an opcode and the size of the delay's push.
  return findDelay(forms, TAP_LEAF.length + 2 + 33 + 1 + 1, leafHash, longest);
}

/** The delay with which these keys give the to_local script that has `scriptHash`. */
export function findScriptDelay(
  revocationKey: Buffer,
  delayKey: Buffer,
  scriptHash: Buffer,
): number | undefined {
  const form: PreimageOf = (delay) => toLocalScript(revocationKey, delayKey, delay);
  // After an opcode, the key's push, an opcode and the size of the delay's push.
  return findDelay([form], 1 + 34 + 1 + 1, scriptHash, LONGEST_DELAY);
}
