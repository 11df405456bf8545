// ECDH for where the addon does not load. The WebAssembly build multiplies in a time that depends on the key;
// OpenSSL's ladder does not, and Node has it on every platform.
import { createECDH } from 'node:crypto';
import type * as Tiny from 'tiny-secp256k1';

const ONE = Buffer.from('01'.padStart(64, '0'), 'hex');
const EVEN = 0x02;
const ODD = 0x03;

const xOf = (point: Uint8Array | null): Uint8Array => point?.subarray(1) ?? new Uint8Array();

/**
 * The compressed point kP. OpenSSL gives its x alone, which fits two points: the right one, added to kG, has the
 * x of k(P + G). `tiny` only adds points, and never sees the key.
 */
export function sharedPoint(tiny: typeof Tiny, secretKey: Uint8Array, publicKey: Uint8Array): Buffer {
  // Null stands for the point at infinity.
  const shifted = tiny.pointAddScalar(publicKey, ONE, true);
  const multiplier = createECDH('secp256k1');
  multiplier.setPrivateKey(secretKey);
  const point = Buffer.concat([Buffer.of(EVEN), multiplier.computeSecret(publicKey)]);
  const expected = shifted ? multiplier.computeSecret(shifted) : xOf(null);
  const sum = tiny.pointAdd(point, multiplier.getPublicKey(), true);
  point[0] = Buffer.compare(xOf(sum), expected) === 0 ? EVEN : ODD;
  return point;
}
