// The records of lnd's channel database. Integers are big-endian, and amounts come out in satoshis.
import type { BlobType } from '../../wire/blob.js';
import { ByteReader } from '../../wire/byte-reader.js';
import { PUBLIC_KEY_SIZE } from '../../wire/curve.js';
import { WireError } from '../../wire/errors.js';
import { HASH_SIZE } from '../../wire/hash.js';
import { skipTransaction, walkTransaction } from '../../wire/transaction.js';
import { damaged } from '../readers/source-error.js';

export const OUTPOINT_SIZE = HASH_SIZE + 4;
/** BOLT 3 numbers commitments with 48 bits. */
export const HEIGHT_LIMIT = 2 ** 48;

export interface ChannelInfo {
  /** What lnd's client backs it up as. */
  blobType: BlobType;
  /** Set for a kind whose scripts no blob can express. */
  unguardable: 'lease' | 'overlay' | undefined;
  shortId: bigint;
  capacity: number;
  isClosing: boolean;
  /** It came from a static backup, or the peer has proved that it is out of date. */
  hasLostData: boolean;
  /** Of the peer's commitments, which are the ones that it could cheat with. */
  dustLimit: number;
  csvDelay: number;
  hasStaticKey: boolean;
  basePoints: { ownRevocation: Buffer; ownPayment: Buffer; peerDelay: Buffer };
}

export interface Output {
  /** Undefined in the older log, which has the transaction instead. */
  index: number | undefined;
  /** Undefined if lnd did not keep it. */
  value: number | undefined;
}

/** A commitment of the peer's. An output that was dust is undefined. */
export interface RevokedState {
  height: number;
  txid: Buffer;
  /** The peer's balance. */
  toLocal: Output | undefined;
  /** The node's own. */
  toRemote: Output | undefined;
  /** The sum of its HTLC outputs. */
  inHtlcs: number;
  raw?: Buffer;
}

export interface Commitment {
  height: number;
  ownBalance: number;
  peerBalance: number;
  inHtlcs: number;
  txid: Buffer;
  raw: Buffer;
}

/** From it come the secrets of all the commitments whose index starts with the same bits. */
export interface PeerSecret {
  index: number;
  secret: Buffer;
}

const KIND = {
  dualFunded: 1 << 0,
  staticKey: 1 << 1,
  noFundingTx: 1 << 2,
  anchors: 1 << 3,
  lease: 1 << 6,
  taproot: 1 << 10,
  overlay: 1 << 11,
  finalTaproot: 1 << 12,
};
const STATUS = { forceClosing: 1 << 1, dataLoss: 1 << 2, restored: 1 << 3, closing: 1 << 4 };
const NO_OUTPUT = 0xffff;
const MAX_SATOSHIS = 21e14;
const MOST_SECRETS = 49;

function decode<Value>(bytes: Buffer, subject: string, read: (reader: ByteReader) => Value): Value {
  try {
    return read(new ByteReader(bytes, subject));
  } catch (error) {
    throw error instanceof WireError ? damaged(error.message) : error;
  }
}

/** A value beyond 53 bits is rounded. */
function bigSize(reader: ByteReader): number {
  const first = reader.u8();
  if (first < 0xfd) return first;
  return first === 0xfd ? reader.u16BE() : first === 0xfe ? reader.u32BE() : Number(reader.u64BE());
}

function amount(satoshis: number): number {
  if (satoshis > MAX_SATOSHIS) throw damaged('it has an amount of more than 21 million bitcoin');
  return satoshis;
}

const fromMillis = (millis: number): number => amount(Math.floor(millis / 1000));

/** `read` takes the whole of a record whose type it knows, and leaves any other alone. */
function readTlv(reader: ByteReader, end: number, read: (type: number) => void): void {
  for (let last = -1; reader.offset < end;) {
    const [type, length] = [bigSize(reader), bigSize(reader)];
    const start = reader.offset;
    if (type <= last) throw damaged("a record's fields are out of order");
    last = type;
    read(type);
    if (reader.offset === start) reader.skip(length);
    if (reader.offset !== start + length || reader.offset > end)
      throw damaged(`field ${type} of a record has the wrong length`);
  }
}

function readSizedTlv(reader: ByteReader, read: (type: number) => void): void {
  const length = bigSize(reader);
  readTlv(reader, reader.offset + length, read);
}

export function decodeHeight(key: Buffer): number {
  if (key.length !== 8 || key.readUInt16BE(0) !== 0) throw damaged("a state's number is not one of 48 bits");
  return key.readUIntBE(2, 6);
}

export function encodeHeight(height: number): Buffer {
  const key = Buffer.alloc(8);
  key.writeUIntBE(height, 2, 6);
  return key;
}

/** A value of `revocation-log`. */
export function decodeLogEntry(height: number, bytes: Buffer): RevokedState {
  return decode(bytes, `revoked state ${height}`, (reader) => {
    const indexes: number[] = [];
    const values: number[] = [];
    let txid: Buffer | undefined;
    readSizedTlv(reader, (type) => {
      if (type <= 1) indexes[type] = reader.u16BE();
      else if (type === 2) txid = reader.bytes(HASH_SIZE);
      else if (type <= 4) values[type - 3] = fromMillis(bigSize(reader));
    });
    let inHtlcs = 0;
    const addHtlc = (type: number): void => {
      if (type === 4) inHtlcs += amount(bigSize(reader));
    };
    while (reader.offset < bytes.length) readSizedTlv(reader, addHtlc);

    const [own, peers] = indexes;
    if (own === undefined || peers === undefined || !txid)
      throw damaged(`revoked state ${height} lacks its txid or an output's place`);
    if (own === peers && own !== NO_OUTPUT) throw damaged(`revoked state ${height} has one output twice`);
    const toRemote = own === NO_OUTPUT ? undefined : { index: own, value: values[0] };
    const toLocal = peers === NO_OUTPUT ? undefined : { index: peers, value: values[1] };
    return { height, txid, toLocal, toRemote, inHtlcs };
  });
}

/** A channel's present commitment, or a value of the older log. */
export function decodeCommitment(bytes: Buffer): Commitment {
  return decode(bytes, 'a commitment', (reader) => {
    const height = decodeHeight(reader.bytes(8));
    reader.skip(4 * 8); // counters of updates and HTLCs
    const [ownBalance, peerBalance] = [
      fromMillis(Number(reader.u64BE())),
      fromMillis(Number(reader.u64BE())),
    ];
    reader.skip(2 * 8); // fee and fee rate
    const start = reader.offset;
    const txid = walkTransaction(reader);
    const raw = bytes.subarray(start, reader.offset);
    reader.varBytes(); // signature
    let inHtlcs = 0;
    for (let left = reader.u16BE(); left > 0; left--) {
      reader.skip(reader.compactSize() + HASH_SIZE); // signature and payment hash
      const value = fromMillis(Number(reader.u64BE()));
      reader.skip(4); // expiry
      const isDust = reader.u32BE() >= 2 ** 31;
      reader.skip(1); // direction
      reader.skip(reader.compactSize() + 2 * 8); // onion and counters
      if (!isDust) inHtlcs += value;
    }
    return { height, ownBalance, peerBalance, inHtlcs, txid, raw };
  });
}

/** A value of `revocation-log-key`. */
export function decodeOldLogEntry(height: number, bytes: Buffer, dustLimit: number): RevokedState {
  const { ownBalance, peerBalance, ...commitment } = decodeCommitment(bytes);
  if (commitment.height !== height) throw damaged(`revoked state ${commitment.height} is filed as ${height}`);
  const outputOf = (value: number): Output | undefined =>
    value < dustLimit ? undefined : { index: undefined, value };
  return { ...commitment, toLocal: outputOf(peerBalance), toRemote: outputOf(ownBalance) };
}

interface Side {
  dustLimit: number;
  csvDelay: number;
  revocation: Buffer;
  payment: Buffer;
  delay: Buffer;
}

function readSide(reader: ByteReader): Side {
  const dustLimit = amount(Number(reader.u64BE()));
  reader.skip(3 * 8 + 2); // the reserve, and limits on HTLCs
  const csvDelay = reader.u16BE();
  const readKey = (): Buffer => {
    reader.skip(2 * 4); // its place in the wallet
    // A copy, so that the page around it is let go. A channel from a static backup may lack it.
    return Buffer.from(reader.bytes(reader.u8() === 0 ? 0 : PUBLIC_KEY_SIZE));
  };
  const [, revocation, payment, delay] = [readKey(), readKey(), readKey(), readKey(), readKey()];
  return { dustLimit, csvDelay, revocation, payment, delay };
}

/** `filedAs` is the chain's hash and the channel point, joined. */
export function decodeChannelInfo(bytes: Buffer, filedAs: Buffer): ChannelInfo {
  return decode(bytes, "a channel's record", (reader) => {
    const kind = bigSize(reader);
    if (!reader.bytes(HASH_SIZE + OUTPOINT_SIZE).equals(filedAs))
      throw damaged('a channel is filed under the name of another');
    const shortId = reader.u64BE();
    reader.skip(1); // whether it is pending
    const isOpener = reader.u8() !== 0;
    const status = bigSize(reader);
    reader.skip(4 + 2 + 1 + PUBLIC_KEY_SIZE); // funding height, depth, flags and peer
    const capacity = amount(Number(reader.u64BE()));
    reader.skip(2 * 8); // totals sent and received
    if (isOpener && !(kind & (KIND.dualFunded | KIND.noFundingTx)) && !(status & STATUS.restored))
      skipTransaction(reader);
    const [own, peer] = [readSide(reader), readSide(reader)];
    return {
      blobType: kind & KIND.finalTaproot ? 26 : kind & KIND.taproot ? 10 : kind & KIND.anchors ? 6 : 2,
      unguardable: kind & KIND.lease ? 'lease' : kind & KIND.overlay ? 'overlay' : undefined,
      shortId,
      capacity,
      isClosing: (status & (STATUS.closing | STATUS.forceClosing)) !== 0,
      hasLostData: (status & (STATUS.restored | STATUS.dataLoss)) !== 0,
      dustLimit: peer.dustLimit,
      csvDelay: peer.csvDelay,
      hasStaticKey: (kind & KIND.staticKey) !== 0,
      basePoints: { ownRevocation: own.revocation, ownPayment: own.payment, peerDelay: peer.delay },
    };
  });
}

/** A value of `outpoint-bucket`. */
export function decodeIsClosed(bytes: Buffer): boolean {
  return decode(bytes, "a channel's status", (reader) => {
    let status = 0;
    readTlv(reader, bytes.length, (type) => {
      if (type === 0) status = reader.u8();
    });
    return status === 1;
  });
}

/** What the peer has given away to revoke its commitments. The node's own secret lies before it, and is left there. */
export function decodePeerSecrets(bytes: Buffer): PeerSecret[] {
  return decode(bytes, "a channel's revocations", (reader) => {
    reader.skip(PUBLIC_KEY_SIZE + HASH_SIZE);
    const count = reader.u8();
    if (count > MOST_SECRETS) throw damaged(`a channel has ${count} stored revocations`);
    return Array.from({ length: count }, () => ({
      index: decodeHeight(reader.bytes(8)),
      secret: Buffer.from(reader.bytes(HASH_SIZE)),
    }));
  });
}
