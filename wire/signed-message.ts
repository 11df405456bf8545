// Lightning's signed messages, as teos uses them: recoverable ECDSA written in z-base-32.
import { base32nopad } from '@scure/base';
import { asBuffer, sized } from './bytes.js';
import { curve, SIGNATURE_SIZE } from './curve.js';
import { WireError } from './errors.js';
import { doubleSha256 } from './hash.js';

const PREFIX = Buffer.from('Lightning Signed Message:');
/** The first byte is this plus the recovery id. */
const HEADER_BASE = 31;

// z-base-32 is RFC 4648's base 32 with another alphabet.
const Z_BASE_32 = 'ybndrfg8ejkmcpqxot1uwisza345h769';
const BASE_32 = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567';
const SIGNATURE_TEXT = new RegExp(`^[${Z_BASE_32}]{104}$`);

function translate(text: string, from: string, to: string): string {
  let translated = '';
  for (const character of text) translated += to.charAt(from.indexOf(character));
  return translated;
}

/** 65 bytes as 104 characters. */
export function encodeSignature(bytes: Uint8Array): string {
  return translate(base32nopad.encode(sized(bytes, 1 + SIGNATURE_SIZE, 'a signature')), BASE_32, Z_BASE_32);
}

export function decodeSignature(signature: string): Buffer {
  if (!SIGNATURE_TEXT.test(signature)) throw new WireError('a signature must be 104 z-base-32 characters');
  return asBuffer(base32nopad.decode(translate(signature, Z_BASE_32, BASE_32)));
}

/** A Lightning signed message, as teos uses them: 104 z-base-32 characters. The same input gives the same. */
export function signMessage(message: Uint8Array, secretKey: Uint8Array): string {
  const { signature, recoveryId } = curve.signRecoverable(doubleSha256(PREFIX, message), secretKey);
  return encodeSignature(Buffer.concat([Buffer.from([HEADER_BASE + recoveryId]), signature]));
}

/**
 * The compressed key that a signature by `signMessage` points to. Most signatures recover to some key for any
 * message, so it proves nothing until it equals a known key.
 */
export function recoverSigner(message: Uint8Array, signature: string): Buffer {
  const bytes = decodeSignature(signature);
  const recoveryId = bytes.readUInt8(0) - HEADER_BASE;
  return curve.recover(doubleSha256(PREFIX, message), { signature: bytes.subarray(1), recoveryId });
}
