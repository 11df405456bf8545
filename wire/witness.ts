// What a witness shows: which output of a commitment it spends, and by whose path (BOLT 3, simple taproot).
import { hash160 } from './hash.js';

/** How many of a witness's last items `readWitness` looks at. */
export const TELLING_ITEMS = 6;

export interface KnownSpend {
  output: 'to_local' | 'to_remote' | 'htlc';
  /** Of a revoked commitment: its publisher is the cheater. */
  spender: 'victim' | 'cheater';
  /** The key that must sign: compressed, or x-only in a taproot leaf. */
  key: Buffer;
  /** The items that the witness must have, of which the first is the signature. */
  itemCount: number;
  /** Of to_local. A taproot revocation leaf hides the delay. */
  delayKey?: Buffer;
  csvDelay?: number;
}

// Scripts in hex. A delay is a small-number opcode, or a push of up to three bytes.
const KEY = '21(.{66})';
const X_ONLY_KEY = '20(.{64})';
const DELAY = '(00|5[1-9a-f]|60|01..|02.{4}|03.{6})';
const script = (pattern: string): RegExp => new RegExp(`^${pattern}$`);

const TO_LOCAL = script(`63${KEY}67${DELAY}b275${KEY}68ac`);
const HTLC = script(
  `76a914(.{40})8763ac67${KEY}7c820120876(?:475527c${KEY}52ae67a914.{40}88ac|3a914.{40}88527c${KEY}52ae6775(?:${DELAY}|04.{8})b175ac)68(?:51b275)?68`,
);
const TO_REMOTE_KEY = script('0[23].{64}');
const TO_REMOTE_ANCHORS = script(`${KEY}ad51b2`);
const REVOCATION_LEAF = script(`${X_ONLY_KEY}75${X_ONLY_KEY}ac`);
const DELAYED_LEAF = script(`${X_ONLY_KEY}(?:ac${DELAY}b275|ad${DELAY}b2)`);

const SECOND_STAGE_ITEMS = 5;
const LONGEST_KNOWN_SCRIPT = 150;
const ONE_LEAF_CONTROL_SIZE = 33;
const TAPSCRIPT = 0xc0;
const ANNEX = 0x50;
const OP_1 = 0x51;
/** BIP 68 has 16 bits for a delay in blocks. */
export const LONGEST_DELAY = 0xffff;

/** The pattern's groups, as bytes. */
function match(pattern: RegExp, bytes: Buffer): Buffer[] | undefined {
  const found = bytes.length <= LONGEST_KNOWN_SCRIPT ? pattern.exec(bytes.toString('hex')) : null;
  return found?.slice(1).map((hex: string | undefined) => Buffer.from(hex ?? '', 'hex'));
}

function delayOf(push: Buffer): number | undefined {
  if (push.length === 1) return Math.max(0, push.readUInt8() - OP_1 + 1);
  const delay = push.readIntLE(1, push.length - 1);
  return delay >= 0 && delay <= LONGEST_DELAY ? delay : undefined;
}

/** As OP_IF sees it: a negative zero is false too. */
const isTrue = (item: Buffer): boolean =>
  item.some((byte, at) => byte !== 0 && (byte !== 0x80 || at < item.length - 1));

export const hasAnnex = (witness: Buffer[]): boolean => witness.length > 1 && witness.at(-1)?.[0] === ANNEX;

export const isTapscriptControl = (item: Buffer): boolean => ((item[0] ?? 0) & ~1) === TAPSCRIPT;

function readLeaf(leaf: Buffer, control: Buffer): KnownSpend | undefined {
  const [delayKey, revocationKey] = match(REVOCATION_LEAF, leaf) ?? [];
  if (revocationKey)
    return { output: 'to_local', spender: 'victim', key: revocationKey, itemCount: 3, delayKey };
  const [key] = match(DELAYED_LEAF, leaf) ?? [];
  if (!key) return undefined;
  // to_remote has a delayed leaf too, but no second one.
  return control.length === ONE_LEAF_CONTROL_SIZE
    ? { output: 'to_remote', spender: 'victim', key, itemCount: 3 }
    : { output: 'to_local', spender: 'cheater', key, itemCount: 3 };
}

function readScript(selector: Buffer, witnessScript: Buffer, itemCount: number): KnownSpend | undefined {
  const [revocationKey, delay, delayKey] = match(TO_LOCAL, witnessScript) ?? [];
  if (revocationKey && delay && delayKey) {
    const toLocal = { output: 'to_local', itemCount: 3, delayKey, csvDelay: delayOf(delay) } as const;
    return isTrue(selector)
      ? { ...toLocal, spender: 'victim', key: revocationKey }
      : { ...toLocal, spender: 'cheater', key: delayKey };
  }
  const [revocationHash, htlcKey] = match(HTLC, witnessScript) ?? [];
  // The other paths of an HTLC take any item in this place, so its size proves nothing.
  if (revocationHash?.equals(hash160(selector)))
    return { output: 'htlc', spender: 'victim', key: selector, itemCount: 3 };
  // Only the publisher goes through a second stage, which takes both sides' signatures.
  if (htlcKey && itemCount === SECOND_STAGE_ITEMS)
    return { output: 'htlc', spender: 'cheater', key: htlcKey, itemCount };
  const key = match(TO_REMOTE_KEY, witnessScript)
    ? witnessScript
    : match(TO_REMOTE_ANCHORS, witnessScript)?.[0];
  return key && { output: 'to_remote', spender: 'victim', key, itemCount: 2 };
}

/** Undefined for a script or a path that we do not know. Nothing is verified here. */
export function readWitness(witness: Buffer[]): KnownSpend | undefined {
  const [beforeLast, last] = hasAnnex(witness) ? witness.slice(-3, -1) : witness.slice(-2);
  if (!beforeLast || !last) return undefined;
  return isTapscriptControl(last) ? readLeaf(beforeLast, last) : readScript(beforeLast, last, witness.length);
}
