// Eye of Satoshi (teos): locators, blobs, and the bytes that users and towers sign, in both dialects.
import { ripemd160 } from '@noble/hashes/legacy.js';
import { asBuffer, NO_BYTES, sized, uintBE } from './bytes.js';
import { type Aead, nobleCipher, NONCE_SIZE } from './cipher-backends.js';
import { open } from './cipher.js';
import { PUBLIC_KEY_SIZE } from './curve.js';
import { WireError } from './errors.js';
import { HASH_SIZE, sha256 } from './hash.js';
import { decodeSignature } from './signed-message.js';

/** rust-teos and python-teos differ in the byte order of a txid and in both receipts. */
export const DIALECTS = ['rust', 'python'] as const;

/** One of `DIALECTS`. Core Lightning's plugin speaks `rust`. */
export type Dialect = (typeof DIALECTS)[number];

export const LOCATOR_SIZE = 16;

/** The backup of one revoked state, as a teos tower gets it. */
export interface Appointment {
  /** 16 bytes, from `breachLocator`. */
  locator: Uint8Array;
  /** From `encryptPenalty`. */
  encryptedBlob: Uint8Array;
  /** The blocks that the cheater must wait, as the user states them. */
  toSelfDelay: number;
}

/** What a tower promises to a user who registers. */
export interface RegistrationReceipt {
  /** The user's compressed public key. */
  userId: Uint8Array;
  /** An appointment takes one slot for each 2,048 bytes of its blob, rounded up. */
  availableSlots: number;
  /** A block height. The rust dialect needs it, and the python one does not sign it. */
  subscriptionStart?: number;
  /** A block height. */
  subscriptionExpiry: number;
}

/** What a tower promises for one appointment. */
export interface AppointmentReceipt {
  /** The user's signature of `appointmentBytes`, in z-base-32. */
  userSignature: string;
  /** The height from which the tower watches. */
  startBlock: number;
}

function isRust(dialect: Dialect): boolean {
  if (!DIALECTS.includes(dialect)) throw new WireError(`the dialect must be ${DIALECTS.join(' or ')}`);
  return dialect === 'rust';
}

function orderedTxid(dialect: Dialect, txid: Uint8Array): Buffer {
  const copy = Buffer.from(sized(txid, HASH_SIZE, 'a txid'));
  return isRust(dialect) ? copy : copy.reverse();
}

/** The nonce is zero: each key is meant to encrypt one penalty. */
function penaltyCipher(dialect: Dialect, txid: Uint8Array): Aead {
  return nobleCipher(sha256(orderedTxid(dialect, txid)), new Uint8Array(NONCE_SIZE));
}

/**
 * The 16 bytes under which an appointment is filed. `txid` is the revoked commitment's, in internal order
 * whatever the dialect.
 */
export function breachLocator(dialect: Dialect, txid: Uint8Array): Buffer {
  return orderedTxid(dialect, txid).subarray(0, LOCATOR_SIZE);
}

/** For each of these txids, its `breachLocator` in both dialects. All lie end to end. */
export function breachLocators(txids: Buffer): Buffer {
  // A txid's first half is rust's, and its second half backwards is python's.
  const locators = Buffer.from(txids);
  for (let start = 0; start < txids.length; start += HASH_SIZE)
    for (let byte = 0; byte < LOCATOR_SIZE; byte++)
      locators[start + LOCATOR_SIZE + byte] = txids[start + HASH_SIZE - 1 - byte] as number;
  return locators;
}

/**
 * An appointment's blob: the raw penalty in ChaCha20-Poly1305, 16 bytes longer. `txid` is as in
 * `breachLocator`. The nonce is fixed, so two different penalties under one txid give each other away.
 */
export function encryptPenalty(dialect: Dialect, penalty: Uint8Array, txid: Uint8Array): Buffer {
  return asBuffer(penaltyCipher(dialect, txid).encrypt(penalty));
}

/**
 * The plaintext, which is whatever the user chose: parse it before trusting it. Throws unless `txid`, in
 * internal order, opens the blob.
 */
export function decryptPenalty(dialect: Dialect, blob: Uint8Array, txid: Uint8Array): Buffer {
  const penalty = open(penaltyCipher(dialect, txid), blob);
  if (!penalty) throw new WireError("the blob does not decrypt with this transaction's id");
  return penalty;
}

/** What teos calls an appointment's UUID: the 20-byte RIPEMD-160 of the locator and the user's public key. */
export function appointmentId(locator: Uint8Array, userId: Uint8Array): Buffer {
  const parts = [sized(locator, LOCATOR_SIZE, 'a locator'), sized(userId, PUBLIC_KEY_SIZE, 'a user id')];
  return asBuffer(ripemd160(Buffer.concat(parts)));
}

/** What a user signs for /add_appointment: the locator, the blob, and the delay in 4 bytes, big-endian. */
export function appointmentBytes({ locator, encryptedBlob, toSelfDelay }: Appointment): Buffer {
  return Buffer.concat([
    sized(locator, LOCATOR_SIZE, 'a locator'),
    encryptedBlob,
    uintBE(toSelfDelay, 4, 'toSelfDelay'),
  ]);
}

/** What a user signs for /get_appointment. Hex text keeps its case, as the python dialect signs it. */
export function getAppointmentBytes(locator: Uint8Array | string): Buffer {
  const hex = typeof locator === 'string' ? locator : asBuffer(locator).toString('hex');
  if (!/^[0-9a-f]{32}$/i.test(hex)) throw new WireError(`a locator must be ${LOCATOR_SIZE} bytes`);
  return Buffer.from(`get appointment ${hex}`);
}

/** What a user signs for /get_subscription_info. */
export function getSubscriptionInfoBytes(): Buffer {
  return Buffer.from('get subscription info');
}

/** What the tower signs for /register: the user's id, then each number in 4 bytes, big-endian. */
export function registrationReceiptBytes(dialect: Dialect, receipt: RegistrationReceipt): Buffer {
  return Buffer.concat([
    sized(receipt.userId, PUBLIC_KEY_SIZE, 'a user id'),
    uintBE(receipt.availableSlots, 4, 'availableSlots'),
    isRust(dialect) ? uintBE(receipt.subscriptionStart ?? NaN, 4, 'subscriptionStart') : NO_BYTES,
    uintBE(receipt.subscriptionExpiry, 4, 'subscriptionExpiry'),
  ]);
}

/**
 * What the tower signs for /add_appointment: the user's signature, as text for rust and decoded for python,
 * then the height in 4 bytes, big-endian.
 */
export function appointmentReceiptBytes(dialect: Dialect, receipt: AppointmentReceipt): Buffer {
  const decoded = decodeSignature(receipt.userSignature);
  return Buffer.concat([
    isRust(dialect) ? Buffer.from(receipt.userSignature) : decoded,
    uintBE(receipt.startBlock, 4, 'startBlock'),
  ]);
}
