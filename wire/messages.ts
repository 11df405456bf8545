// The eight messages of wtwire, lnd's watchtower protocol, and their result codes.
import { HINT_SIZE } from './blob.js';
import { ByteReader } from './byte-reader.js';
import { sized, u64BE, uintBE, varBytes } from './bytes.js';
import { WireError } from './errors.js';
import { decodeFeatures, encodeFeatures } from './features.js';
import { HASH_SIZE } from './hash.js';
import { MAX_MESSAGE_SIZE } from './transport.js';

/** lnd's floor, in satoshis per 1,000 weight units. It answers a lower rate with "temporary failure", for ever. */
export const MIN_SWEEP_FEE_RATE = 1000;

/** Message 600, the first that each side sends. */
export interface Init {
  type: 'init';
  /** The numbers of the bits that are set; see `Feature`. */
  features: number[];
  /** 32 bytes in internal order, as `chainHash` gives them. */
  chainHash: Buffer;
}

/** Message 601. The protocol defines it, and lnd never sends it. */
export interface ErrorMessage {
  type: 'error';
  /** See `Code`. */
  code: number;
  /** Whatever the peer chose to say. */
  data: Buffer;
}

/** Message 602: asks for a session. Its id is the key with which the client shook hands. */
export interface CreateSession {
  type: 'createSession';
  /** Any 16-bit number; see `isBlobType`. */
  blobType: number;
  /** The highest sequence number that the session may use, up to 65,535. */
  maxUpdates: number;
  /** The tower's fixed reward in satoshis; 0 in an altruist session. */
  rewardBase: number;
  /** The tower's share in millionths; 0 in an altruist session. */
  rewardRate: number;
  /** Satoshis per 1,000 weight units. */
  sweepFeeRate: bigint;
}

/** Message 603: the answer to `CreateSession`. */
export interface CreateSessionReply {
  type: 'createSessionReply';
  /** See `Code`. */
  code: number;
  /** With `Code.sessionExists`, the last sequence number that the tower has accepted. */
  lastApplied: number;
  /** The reward script, of up to 1,024 bytes; empty for an altruist session. */
  data: Buffer;
}

/** Message 604: the backup of one revoked state. */
export interface StateUpdate {
  type: 'stateUpdate';
  /** Its number in the session, from 1. */
  seq: number;
  /** The client's echo of the last `lastApplied` that it got from the tower. */
  lastApplied: number;
  /** No update follows on this connection. */
  isComplete: boolean;
  /** 16 bytes, from `breachHint`. */
  hint: Buffer;
  /** From `encryptBlob`. Its size is not checked here. */
  blob: Buffer;
}

/** Message 605: the answer to `StateUpdate`. */
export interface StateUpdateReply {
  type: 'stateUpdateReply';
  /** See `Code`. */
  code: number;
  /** With `Code.ok`, the last sequence number that the tower has accepted. */
  lastApplied: number;
}

/** Message 606: asks the tower to forget this connection's session, with all its updates. */
export interface DeleteSession {
  type: 'deleteSession';
}

/** Message 607: the answer to `DeleteSession`. */
export interface DeleteSessionReply {
  type: 'deleteSessionReply';
  /** See `Code`. */
  code: number;
}

/** Any wtwire message. `type` tells which. */
export type Message =
  | Init
  | ErrorMessage
  | CreateSession
  | CreateSessionReply
  | StateUpdate
  | StateUpdateReply
  | DeleteSession
  | DeleteSessionReply;

/** The result codes in replies. A peer may send others. */
export const Code = {
  ok: 0,
  temporaryFailure: 40,
  permanentFailure: 50,
  sessionExists: 60,
  maxUpdatesRefused: 61,
  rewardRateRefused: 62,
  sweepFeeRateRefused: 63,
  blobTypeRefused: 64,
  clientBehind: 70,
  maxUpdatesExceeded: 71,
  seqOutOfOrder: 72,
  sessionNotFound: 80,
} as const;

const MEANINGS: Record<number, string> = {
  [Code.ok]: 'ok',
  [Code.temporaryFailure]: 'temporary failure',
  [Code.permanentFailure]: 'permanent failure',
  [Code.sessionExists]: 'session already exists',
  [Code.maxUpdatesRefused]: 'max updates refused',
  [Code.rewardRateRefused]: 'reward rate refused',
  [Code.sweepFeeRateRefused]: 'sweep fee rate refused',
  [Code.blobTypeRefused]: 'blob type refused',
  [Code.clientBehind]: 'client behind',
  [Code.maxUpdatesExceeded]: 'max updates exceeded',
  [Code.seqOutOfOrder]: 'sequence number out of order',
  [Code.sessionNotFound]: 'session not found',
};

/** A result code in words, such as `client behind`, or `unknown code 99`. */
export function describeCode(code: number): string {
  return MEANINGS[code] ?? `unknown code ${code}`;
}

const FIRST_TYPE_NUMBER = 600;
/** In the order of their numbers. */
const TYPES: readonly Message['type'][] = [
  'init',
  'error',
  'createSession',
  'createSessionReply',
  'stateUpdate',
  'stateUpdateReply',
  'deleteSession',
  'deleteSessionReply',
];
const MAX_REPLY_DATA_SIZE = 1024;

function replyData(data: Buffer): Buffer {
  if (data.length > MAX_REPLY_DATA_SIZE) {
    throw new WireError(`a reply's data must be ${MAX_REPLY_DATA_SIZE} bytes at most, not ${data.length}`);
  }
  return data;
}

function encodeFields(message: Message): Buffer[] {
  switch (message.type) {
    case 'init': {
      const features = encodeFeatures(message.features);
      return [
        uintBE(features.length, 2, 'features'),
        features,
        sized(message.chainHash, HASH_SIZE, 'chainHash'),
      ];
    }
    case 'error':
      return [uintBE(message.code, 2, 'code'), varBytes(message.data)];
    case 'createSession':
      return [
        uintBE(message.blobType, 2, 'blobType'),
        uintBE(message.maxUpdates, 2, 'maxUpdates'),
        uintBE(message.rewardBase, 4, 'rewardBase'),
        uintBE(message.rewardRate, 4, 'rewardRate'),
        u64BE(message.sweepFeeRate, 'sweepFeeRate'),
      ];
    case 'createSessionReply':
      return [
        uintBE(message.code, 2, 'code'),
        uintBE(message.lastApplied, 2, 'lastApplied'),
        varBytes(replyData(message.data)),
      ];
    case 'stateUpdate':
      return [
        uintBE(message.seq, 2, 'seq'),
        uintBE(message.lastApplied, 2, 'lastApplied'),
        Buffer.from([message.isComplete ? 1 : 0]),
        sized(message.hint, HINT_SIZE, 'hint'),
        varBytes(message.blob),
      ];
    case 'stateUpdateReply':
      return [uintBE(message.code, 2, 'code'), uintBE(message.lastApplied, 2, 'lastApplied')];
    case 'deleteSession':
      return [];
    case 'deleteSessionReply':
      return [uintBE(message.code, 2, 'code')];
    default:
      throw new WireError(`a message's type must be one of ${TYPES.join(', ')}`);
  }
}

/**
 * The bytes for `Transport.encrypt`, with integers big-endian. Throws if a field is out of its range, or the
 * whole is over 65,535 bytes.
 */
export function encodeMessage(message: Message): Buffer {
  const typeNumber = uintBE(FIRST_TYPE_NUMBER + TYPES.indexOf(message.type), 2, 'type');
  const bytes = Buffer.concat([typeNumber, ...encodeFields(message)]);
  if (bytes.length > MAX_MESSAGE_SIZE) {
    throw new WireError(`a message must be ${MAX_MESSAGE_SIZE} bytes at most, not ${bytes.length}`);
  }
  return bytes;
}

/**
 * Reads what `Transport.read` gave, and throws if it is cut short or of an unknown type. Bytes after the last
 * field are ignored, as lnd ignores them. Buffers in the result are views of `bytes`.
 */
export function decodeMessage(bytes: Uint8Array): Message {
  const reader = new ByteReader(bytes, 'the message');
  const typeNumber = reader.u16BE();
  const type = TYPES[typeNumber - FIRST_TYPE_NUMBER];
  switch (type) {
    case 'init':
      return {
        type,
        features: decodeFeatures(reader.bytes(reader.u16BE())),
        chainHash: reader.bytes(HASH_SIZE),
      };
    case 'error':
      return { type, code: reader.u16BE(), data: reader.varBytes() };
    case 'createSession':
      return {
        type,
        blobType: reader.u16BE(),
        maxUpdates: reader.u16BE(),
        rewardBase: reader.u32BE(),
        rewardRate: reader.u32BE(),
        sweepFeeRate: reader.u64BE(),
      };
    case 'createSessionReply':
      return { type, code: reader.u16BE(), lastApplied: reader.u16BE(), data: replyData(reader.varBytes()) };
    case 'stateUpdate':
      return {
        type,
        seq: reader.u16BE(),
        lastApplied: reader.u16BE(),
        isComplete: reader.u8() === 1,
        hint: reader.bytes(HINT_SIZE),
        blob: reader.varBytes(),
      };
    case 'stateUpdateReply':
      return { type, code: reader.u16BE(), lastApplied: reader.u16BE() };
    case 'deleteSession':
      return { type };
    case 'deleteSessionReply':
      return { type, code: reader.u16BE() };
    default:
      throw new WireError(`unknown message type ${typeNumber}`);
  }
}
