// One session on a wtwire tower: create it, send updates, delete it. It keeps nothing: `BackupClient` does that.
import * as z from 'zod';
import {
  BLOB_TYPES,
  breachHint,
  encryptBlob,
  kitVersion,
  type BlobType,
  type JusticeKit,
} from '../../wire/blob.js';
import { curve } from '../../wire/curve.js';
import { Feature } from '../../wire/features.js';
import { Code, describeCode, MIN_SWEEP_FEE_RATE } from '../../wire/messages.js';
import { chainHash, type Network } from '../../wire/networks.js';
import { ClientError, TowerError, type TowerStep } from './errors.js';
import { checked, u16 } from './fields.js';
import { WtwireConnection, type WtwireConnectionOptions } from './wtwire-connection.js';

/** A kit's signatures hold for one blob type and fee rate, so its session must have the same. */
export interface SessionTerms {
  blobType: BlobType;
  /** Satoshis per 1,000 weight units; 1,000 at least. */
  sweepFeeRate: number;
}

/** All that a client asks for in a new session. */
export interface SessionPolicy extends SessionTerms {
  /** How many updates the session has room for, from 1 to 65,535. */
  maxUpdates: number;
}

/** One revoked state as wtwire backs it up, with the terms that it was signed for. `makeUpdate` makes it. */
export interface Update extends SessionTerms {
  /** 16 bytes. */
  hint: Buffer;
  /** The encrypted kit, of the size that `blobSize` gives for its type. */
  blob: Buffer;
}

/** An update with its place in a session. */
export interface NumberedUpdate extends Pick<Update, 'hint' | 'blob'> {
  /** From 1. Once sent, a number belongs to its update for good. */
  seq: number;
  /** Tells the tower that no update follows on this connection. */
  isComplete?: boolean;
}

/** For `new WtwireSession`. */
export interface WtwireSessionOptions extends WtwireConnectionOptions {
  /** A tower on another is refused, at the step `chain`. */
  network: Network;
  /** What is left out is as lnd asks for an anchor channel: blob type 6, fee rate 2,500, 1,024 updates. */
  policy?: Partial<SessionPolicy>;
}

export const termsSchema = z.object({
  blobType: z.literal(BLOB_TYPES),
  sweepFeeRate: z.int().min(MIN_SWEEP_FEE_RATE),
});
export const policySchema = termsSchema.extend({ maxUpdates: u16.min(1) });

const DEFAULT_POLICY: SessionPolicy = { blobType: 6, sweepFeeRate: 2500, maxUpdates: 1024 };

export function completePolicy({
  blobType = DEFAULT_POLICY.blobType,
  sweepFeeRate = DEFAULT_POLICY.sweepFeeRate,
  maxUpdates = DEFAULT_POLICY.maxUpdates,
}: Partial<SessionPolicy> = {}): SessionPolicy {
  return checked(policySchema, { blobType, sweepFeeRate, maxUpdates });
}

/**
 * Encrypts a justice kit, whose version must fit the blob type. `breachTxid` is the revoked commitment's, in
 * internal order. The signatures are not checked.
 */
export function makeUpdate(state: SessionTerms & { breachTxid: Uint8Array; kit: JusticeKit }): Update {
  const { blobType, sweepFeeRate, breachTxid, kit } = state;
  if (kit.version !== kitVersion(blobType)) {
    throw new ClientError(`blob type ${blobType} takes a kit of version ${kitVersion(blobType)}`);
  }
  return { blobType, sweepFeeRate, hint: breachHint(breachTxid), blob: encryptBlob(kit, breachTxid) };
}

const CHANNEL_FEATURES: Record<BlobType, number[]> = {
  2: [],
  6: [Feature.anchorsRequired],
  10: [Feature.taprootRequired],
  26: [Feature.taprootRequired],
};

function expectOk(step: TowerStep, what: string, code: number): void {
  if (code === Code.ok) return;
  const permanent = code !== Code.temporaryFailure && Object.values<number>(Code).includes(code);
  throw new TowerError(step, `the tower refused ${what}: ${describeCode(code)} (${code})`, {
    code,
    permanent,
  });
}

/**
 * One session on a wtwire tower. Each call dials anew, and rejects with a `TowerError` if the exchange fails.
 * It stores nothing: the caller keeps the key and the sequence numbers.
 *
 * @example
 * ```ts
 * import { parseTowerUri, WtwireSession, type Update } from 'bartizan/client';
 * import { randomSecretKey } from 'bartizan/wire';
 *
 * async function send(towerUri: string, { hint, blob, ...policy }: Update): Promise<void> {
 *   const tower = parseTowerUri(towerUri);
 *   const session = new WtwireSession({ tower, network: 'mainnet', secretKey: randomSecretKey(), policy });
 *   await session.create();
 *   await session.sendUpdates([{ seq: 1, hint, blob, isComplete: true }]);
 * }
 * ```
 */
export class WtwireSession {
  /** The compressed public key of `secretKey`, by which the tower knows the session. */
  readonly id: Buffer;
  /** With the defaults filled in. */
  readonly policy: SessionPolicy;
  readonly #options: WtwireSessionOptions;

  constructor(options: WtwireSessionOptions) {
    this.id = curve.publicKey(options.secretKey);
    this.policy = completePolicy(options.policy);
    this.#options = options;
  }

  /** Asks the tower for the session. It may be repeated until the first update. */
  create(): Promise<void> {
    const { blobType, maxUpdates, sweepFeeRate } = this.policy;
    const terms = { blobType, maxUpdates, sweepFeeRate: BigInt(sweepFeeRate), rewardBase: 0, rewardRate: 0 };
    return this.#connected(async (connection) => {
      const { code } = await connection.request({ type: 'createSession', ...terms }, 'createSessionReply');
      expectOk('session', 'the session', code);
    });
  }

  /** Uses one connection, and takes the next update only once the tower has accepted the last. */
  sendUpdates(updates: Iterable<NumberedUpdate> | AsyncIterable<NumberedUpdate>): Promise<void> {
    return this.#connected(async (connection) => {
      for await (const { seq, hint, blob, isComplete = false } of updates) {
        const { code, lastApplied } = await connection.request(
          { type: 'stateUpdate', seq, lastApplied: seq - 1, isComplete, hint, blob },
          'stateUpdateReply',
        );
        expectOk('update', `update ${seq}`, code);
        if (lastApplied !== seq) {
          const message = `the tower accepted update ${seq}, but says that its last is ${lastApplied}`;
          throw new TowerError('update', message, { permanent: true });
        }
      }
    });
  }

  /** The tower forgets the session's backups. Resolves to false if it had no such session. */
  delete(): Promise<boolean> {
    return this.#connected(async (connection) => {
      const { code } = await connection.request({ type: 'deleteSession' }, 'deleteSessionReply');
      if (code === Code.sessionNotFound) return false;
      expectOk('delete', 'to delete the session', code);
      return true;
    });
  }

  async #connected<Result>(exchange: (connection: WtwireConnection) => Promise<Result>): Promise<Result> {
    const features = [Feature.altruistRequired, ...CHANNEL_FEATURES[this.policy.blobType]];
    const ourChain = chainHash(this.#options.network);
    const connection = await WtwireConnection.open(this.#options);
    try {
      await connection.exchangeInit(ourChain, features);
      this.#options.onStep?.('chain');
      return await exchange(connection);
    } finally {
      await connection.finish();
    }
  }
}
