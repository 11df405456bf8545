// The key of lnd's tower, m/1017'/coin'/9'/0/0, from the wallet's seed or root key. No error quotes a secret.
import { createHmac } from 'node:crypto';
import { sha256 } from '@noble/hashes/sha2.js';
import { createBase58check } from '@scure/base';
import { HARDENED_OFFSET, HDKey } from '@scure/bip32';
import { CipherSeed } from 'aezeed';
import { curve, CURVE_ORDER } from '../../wire/curve.js';
import { messageOf, OperatorError } from '../common/errors.js';

export const SEED_WORDS = 24;

const LND_PURPOSE = 1017;
const TOWER_FAMILY = 9;
const EXTENDED_KEY_SIZE = 78;

export interface RootKey {
  privateKey: Buffer;
  chainCode: Buffer;
}

function split(digest: Buffer): RootKey {
  return { privateKey: digest.subarray(0, 32), chainCode: digest.subarray(32) };
}

/** An empty passphrase is none. */
export function rootOfSeed(words: string[], passphrase: string): RootKey {
  try {
    const { entropy } = CipherSeed.fromMnemonic(words.join(' ').toLowerCase(), passphrase || undefined);
    return split(createHmac('sha512', 'Bitcoin seed').update(entropy).digest());
  } catch (error) {
    if (messageOf(error) === 'Invalid Password') {
      throw new OperatorError(
        passphrase
          ? "the seed's passphrase is wrong. It is the one chosen with the seed, not the wallet's password"
          : 'this seed has a passphrase: give it on the line after the words',
      );
    }
    throw new OperatorError(
      'these words are not an lnd seed: one is misspelt or out of place, or they are a BIP 39 seed',
    );
  }
}

export function rootOfExtendedKey(text: string): RootKey {
  let bytes: Buffer;
  try {
    bytes = Buffer.from(createBase58check(sha256).decode(text));
  } catch {
    throw new OperatorError('the extended key is mistyped: its checksum does not match');
  }
  const privateKey = bytes.subarray(46);
  if (bytes.length !== EXTENDED_KEY_SIZE || bytes[45] !== 0 || !curve.isSecretKey(privateKey)) {
    throw new OperatorError("this is not an extended private key: give the wallet's root xprv or tprv");
  }
  if (bytes[4] !== 0) throw new OperatorError(`this key has depth ${bytes[4]}: give the wallet's root key`);
  return { privateKey, chainCode: bytes.subarray(13, 45) };
}

/** `hashedKey` is what stands for the parent's key in the HMAC. BIP 32 has the key itself there. */
function hardenedChild(parent: RootKey, index: number, hashedKey = parent.privateKey): RootKey {
  const data = Buffer.alloc(37);
  hashedKey.copy(data, 1);
  data.writeUInt32BE(HARDENED_OFFSET + index, 33);
  const { privateKey: tweak, chainCode } = split(
    createHmac('sha512', parent.chainCode).update(data).digest(),
  );
  const sum =
    (BigInt(`0x${tweak.toString('hex')}`) + BigInt(`0x${parent.privateKey.toString('hex')}`)) % CURVE_ORDER;
  return { privateKey: Buffer.from(sum.toString(16).padStart(64, '0'), 'hex'), chainCode };
}

export function deriveTowerKey(root: RootKey, isMainnet: boolean): Buffer {
  const purpose = hardenedChild(root, LND_PURPOSE);
  // btcwallet drops the leading zero bytes of a key that it has just derived, and so hashes it shifted left.
  // That bites here alone: the root never loses them, and the coin's key gets them back by being stored.
  const shifted = purpose.privateKey.subarray(purpose.privateKey.findIndex((byte) => byte !== 0));
  const account = hardenedChild(hardenedChild(purpose, isMainnet ? 0 : 1, shifted), TOWER_FAMILY);
  const { privateKey } = new HDKey(account).deriveChild(0).deriveChild(0);
  if (!privateKey) throw new Error('a private key had a public child');
  return Buffer.from(privateKey);
}
