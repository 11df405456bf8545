// ECDH for where the addon does not load. The WebAssembly build multiplies in a time that depends on the key;
// OpenSSL's ladder takes the same steps for every key, and Node has it on every platform.
import { createECDH, timingSafeEqual } from 'node:crypto';
import type * as Tiny from 'tiny-secp256k1';

const ONE = Buffer.from('01'.padStart(64, '0'), 'hex');
const EVEN = 0x02;
const ODD = 0x03;
/** Stands for the x of the point at infinity. No point of the curve has it. */
const NO_X = new Uint8Array(32);

/**
 * The compressed point kP. OpenSSL gives its x alone, which fits two points: the right one, added to kG, has the
 * x of k(P + G). `tiny` only adds points, and never sees the key. Throws for a key out of range.
 */
export function sharedPoint(tiny: typeof Tiny, secretKey: Uint8Array, publicKey: Uint8Array): Buffer {
  // Null stands for the point at infinity.
  const shifted = tiny.pointAddScalar(publicKey, ONE, true);
  const multiplier = createECDH('secp256k1');
  multiplier.setPrivateKey(secretKey);
  const point = Buffer.concat([Buffer.of(EVEN), multiplier.computeSecret(publicKey)]);
  const expected = shifted ? multiplier.computeSecret(shifted) : NO_X;
  const sum = tiny.pointAdd(point, multiplier.getPublicKey(), true);
  // The parity is part of the shared secret.
  point[0] = ODD - Number(timingSafeEqual(sum?.subarray(1) ?? NO_X, expected));
  return point;
}
