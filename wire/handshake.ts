// BOLT 8's handshake (Noise_XK) in both roles, without I/O. Each step gives the only step that may follow.
import { NO_BYTES, sized } from './bytes.js';
import { TAG_SIZE } from './cipher-backends.js';
import { aead, hkdf, open } from './cipher.js';
import { curve, type KeyPair, keyPair, PUBLIC_KEY_SIZE, randomSecretKey } from './curve.js';
import { WireError } from './errors.js';
import { sha256 } from './hash.js';
import { Transport } from './transport.js';

/** The bytes in act 1, which the initiator sends. */
export const ACT_ONE_SIZE = 50;
/** The bytes in act 2, which the responder sends. */
export const ACT_TWO_SIZE = 50;
/** The bytes in act 3, which the initiator sends. */
export const ACT_THREE_SIZE = 66;

type Act = 1 | 2 | 3;
type Fault = 'size' | 'version' | 'key' | 'tag';

const FAULTS: Record<Fault, string> = {
  size: 'has the wrong size',
  version: 'has an unknown version',
  key: 'holds an invalid public key',
  tag: 'failed authentication',
};

/** The peer's act is not acceptable. The handshake cannot go on, so close the connection. */
export class HandshakeError extends WireError {
  override name = 'HandshakeError';
  /** The act that was being read. */
  readonly act: Act;
  /** In act 1, `tag` means that the initiator dialled another key, and `version` that it speaks no BOLT 8. */
  readonly fault: Fault;

  constructor(act: Act, fault: Fault) {
    super(`act ${act} of the handshake ${FAULTS[fault]}`);
    this.act = act;
    this.fault = fault;
  }
}

/** The initiator's state after `startHandshake`. */
export interface AwaitingActTwo {
  /** To be sent to the responder. */
  actOne: Buffer;
  /** Call it once, and send `actThree` before any frame. Throws a `HandshakeError` for a bad act. */
  readActTwo(actTwo: Uint8Array): { actThree: Buffer; transport: Transport };
}

/** The responder's state after `answerActOne`. */
export interface AwaitingActThree {
  /** To be sent to the initiator. */
  actTwo: Buffer;
  /** The key that the initiator dialled. */
  localKey: KeyPair;
  /**
   * Call it once. `remoteKey` is the initiator's compressed key, now proven. Throws a `HandshakeError` for a
   * bad act.
   */
  readActThree(actThree: Uint8Array): { remoteKey: Buffer; transport: Transport };
}

const VERSION = Buffer.from([0]);
const PROTOCOL_HASH = sha256(Buffer.from('Noise_XK_secp256k1_ChaChaPoly_SHA256'));
const PROLOGUE_HASH = sha256(PROTOCOL_HASH, Buffer.from('lightning'));

/** Noise's symmetric state: a hash of all that was said, and the keys agreed so far. */
class Transcript {
  #hash: Buffer;
  #chainingKey = PROTOCOL_HASH;
  #key = NO_BYTES;
  #nonce = 0;

  constructor(responderKey: Uint8Array) {
    this.#hash = sha256(PROLOGUE_HASH, responderKey);
  }

  mixHash(bytes: Uint8Array): void {
    this.#hash = sha256(this.#hash, bytes);
  }

  mixKey(sharedSecret: Uint8Array): void {
    [this.#chainingKey, this.#key] = hkdf(this.#chainingKey, sharedSecret);
    this.#nonce = 0;
  }

  encrypt(plaintext: Uint8Array): Uint8Array {
    const ciphertext = aead(this.#key, this.#nonce++, this.#hash).encrypt(plaintext);
    this.mixHash(ciphertext);
    return ciphertext;
  }

  decrypt(ciphertext: Uint8Array): Buffer | undefined {
    const plaintext = open(aead(this.#key, this.#nonce++, this.#hash), ciphertext);
    if (plaintext) this.mixHash(ciphertext);
    return plaintext;
  }

  split(role: 'initiator' | 'responder'): Transport {
    const [first, second] = hkdf(this.#chainingKey, NO_BYTES);
    const [sendKey, receiveKey] = role === 'initiator' ? [first, second] : [second, first];
    return new Transport({ chainingKey: this.#chainingKey, sendKey, receiveKey });
  }
}

/** Every act is a version, a key (encrypted in act 3) and a tag. */
function splitAct(act: Act, bytes: Uint8Array, size: number): { key: Uint8Array; tag: Uint8Array } {
  if (bytes.length !== size) throw new HandshakeError(act, 'size');
  if (bytes[0] !== VERSION[0]) throw new HandshakeError(act, 'version');
  return { key: bytes.subarray(1, -TAG_SIZE), tag: bytes.subarray(-TAG_SIZE) };
}

function agree(act: Act, local: KeyPair, peerKey: Uint8Array): Buffer {
  try {
    return curve.ecdh(local.secretKey, peerKey);
  } catch (error) {
    // ECDH parses the key anyway, so only a failure pays for the check.
    throw curve.isPublicKey(peerKey) ? error : new HandshakeError(act, 'key');
  }
}

/** Acts 1 and 2 have one form. */
function writeEphemeralAct(transcript: Transcript, ephemeral: KeyPair, peerKey: Uint8Array): Buffer {
  transcript.mixHash(ephemeral.publicKey);
  transcript.mixKey(curve.ecdh(ephemeral.secretKey, peerKey));
  return Buffer.concat([VERSION, ephemeral.publicKey, transcript.encrypt(NO_BYTES)]);
}

const randomKeyPair = (): KeyPair => keyPair(randomSecretKey());

/**
 * Begins BOLT 8's handshake with the holder of `remoteKey`, which is compressed. `ephemeralKey` is for keys
 * made ahead of time: one used twice gives the connection's secrecy away.
 *
 * @example
 * ```ts
 * import { answerActOne, keyPair, randomSecretKey, startHandshake } from 'bartizan/wire';
 *
 * const [client, tower] = [keyPair(randomSecretKey()), keyPair(randomSecretKey())];
 * const started = startHandshake(client, tower.publicKey);
 * const answered = answerActOne([tower], started.actOne);
 * const { actThree, transport } = started.readActTwo(answered.actTwo);
 * const { remoteKey } = answered.readActThree(actThree); // client.publicKey
 * ```
 */
export function startHandshake(
  local: KeyPair,
  remoteKey: Uint8Array,
  ephemeralKey: () => KeyPair = randomKeyPair,
): AwaitingActTwo {
  if (!curve.isPublicKey(remoteKey))
    throw new WireError('the remote key is not a valid compressed public key');
  sized(local.publicKey, PUBLIC_KEY_SIZE, 'a public key');
  const ephemeral = ephemeralKey();
  const transcript = new Transcript(remoteKey);
  return {
    actOne: writeEphemeralAct(transcript, ephemeral, remoteKey),
    readActTwo(actTwo) {
      const { key, tag } = splitAct(2, actTwo, ACT_TWO_SIZE);
      transcript.mixHash(key);
      transcript.mixKey(agree(2, ephemeral, key));
      if (!transcript.decrypt(tag)) throw new HandshakeError(2, 'tag');

      const encryptedKey = transcript.encrypt(local.publicKey);
      transcript.mixKey(curve.ecdh(local.secretKey, key));
      const actThree = Buffer.concat([VERSION, encryptedKey, transcript.encrypt(NO_BYTES)]);
      return { actThree, transport: transcript.split('initiator') };
    },
  };
}

/**
 * Answers as the first of `keys` that the initiator dialled, or throws a `HandshakeError`. Each key before
 * that one costs an ECDH. `ephemeralKey` is as in `startHandshake`.
 */
export function answerActOne(
  keys: readonly KeyPair[],
  actOne: Uint8Array,
  ephemeralKey: () => KeyPair = randomKeyPair,
): AwaitingActThree {
  const { key, tag } = splitAct(1, actOne, ACT_ONE_SIZE);
  for (const localKey of keys) {
    const transcript = new Transcript(localKey.publicKey);
    transcript.mixHash(key);
    transcript.mixKey(agree(1, localKey, key));
    if (!transcript.decrypt(tag)) continue;

    const ephemeral = ephemeralKey();
    return {
      actTwo: writeEphemeralAct(transcript, ephemeral, key),
      localKey,
      readActThree: (actThree) => readActThree(transcript, ephemeral, actThree),
    };
  }
  throw new HandshakeError(1, 'tag');
}

function readActThree(
  transcript: Transcript,
  ephemeral: KeyPair,
  actThree: Uint8Array,
): { remoteKey: Buffer; transport: Transport } {
  const { key, tag } = splitAct(3, actThree, ACT_THREE_SIZE);
  const remoteKey = transcript.decrypt(key);
  if (!remoteKey) throw new HandshakeError(3, 'tag');
  transcript.mixKey(agree(3, ephemeral, remoteKey));
  if (!transcript.decrypt(tag)) throw new HandshakeError(3, 'tag');
  return { remoteKey, transport: transcript.split('responder') };
}
