// The keys in a revoked commitment's outputs, by BOLT 3. The peer knows a revoked txid, so it could file a blob
// that is signed with keys of its own; only these tell that from the real one.
import { createRequire } from 'node:module';
import type * as Tiny from 'tiny-secp256k1';
import { asBuffer } from '../../wire/bytes.js';
import { curve, CURVE_ORDER } from '../../wire/curve.js';
import { sha256 } from '../../wire/hash.js';
import { damaged } from '../readers/source-error.js';
import { HEIGHT_LIMIT, type ChannelInfo, type PeerSecret } from './records.js';

export interface StateKeys {
  revocationKey: Buffer;
  delayKey: Buffer;
  toRemoteKey: Buffer;
}

// The tower's own curve multiplies no point but the generator.
const { pointMultiply } = createRequire(import.meta.url)('tiny-secp256k1') as typeof Tiny;

const isSet = (value: number, bit: number): boolean => Math.floor(value / 2 ** bit) % 2 === 1;

/** The secret with which the peer revoked this state. */
export function secretAt(stored: PeerSecret[], height: number): Buffer {
  const wanted = HEIGHT_LIMIT - 1 - height;
  for (const { index, secret } of stored) {
    let freeBits = 0;
    while (freeBits < 48 && !isSet(index, freeBits)) freeBits++;
    if (wanted < index || wanted >= index + 2 ** freeBits) continue;
    let derived: Buffer = Buffer.from(secret);
    for (let bit = freeBits - 1; bit >= 0; bit--) {
      if (!isSet(wanted, bit)) continue;
      derived.writeUInt8(derived.readUInt8(bit >> 3) ^ (1 << (bit & 7)), bit >> 3);
      derived = sha256(derived);
    }
    return derived;
  }
  throw damaged(`it lacks the peer's revocation of state ${height}`);
}

function multiply(...scalars: Buffer[]): Buffer {
  const product = scalars.reduce(
    (result, each) => (result * BigInt(`0x${each.toString('hex')}`)) % CURVE_ORDER,
    1n,
  );
  return Buffer.from(product.toString(16).padStart(64, '0'), 'hex');
}

export function stateKeys(
  { basePoints, hasStaticKey }: Pick<ChannelInfo, 'basePoints' | 'hasStaticKey'>,
  secret: Buffer,
): StateKeys {
  const { ownRevocation, ownPayment, peerDelay } = basePoints;
  if (!curve.isSecretKey(secret) || !Object.values(basePoints).every((key) => curve.isPublicKey(key)))
    throw damaged("one of a channel's keys is not valid");
  const point = curve.publicKey(secret);
  const tweaked = (base: Buffer): Buffer => curve.addTweak(base, sha256(point, base));
  // Null only if the hash were zero.
  const ownShare = pointMultiply(ownRevocation, sha256(ownRevocation, point), true) as Uint8Array;
  return {
    revocationKey: curve.addTweak(asBuffer(ownShare), multiply(secret, sha256(point, ownRevocation))),
    delayKey: tweaked(peerDelay),
    toRemoteKey: hasStaticKey ? ownPayment : tweaked(ownPayment),
  };
}
