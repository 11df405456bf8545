// Judges a node's states by the blobs that the tower holds. Building a penalty costs fifty times as much as
// opening its blob, so on a large node only some are built.
import { breachHint } from '../../wire/blob.js';
import { WireError } from '../../wire/errors.js';
import type { Db } from '../store/db/database.js';
import { readAllUpdates, readOneUpdateEach, type HeldUpdate } from '../store/lnd/held-updates.js';
import { hasAmounts, openBlob, provePenalty } from './blob-check.js';
import type { Finding, Ledger } from './ledger.js';
import type { PeerSecret, RevokedState } from './records.js';
import { secretAt, stateKeys } from './state-keys.js';

/** A session that had given good penalties has given a bad one, so its other blobs cannot be taken on trust. */
export class SampleFailed extends Error {}

export interface Batch {
  ledger: Ledger;
  secrets: PeerSecret[];
  states: RevokedState[];
}

const hintsOf = (states: RevokedState[]): Buffer => Buffer.concat(states.map(({ txid }) => breachHint(txid)));

export class Judge {
  /** Those of the sessions that guard a state. */
  readonly feeRates = new Set<number>();
  /** Whether a session's blobs have stood the test. Those without amounts have an easier one, and another key. */
  readonly #isTrusted = new Map<number, boolean>();
  readonly #foundRates = new Map<number, number>();
  #hasSkipped = false;

  /** `share` of the penalties are built at random. `lostRates` are tried for a session whose terms are lost. */
  constructor(
    private readonly db: Db,
    private readonly share: number,
    private readonly lostRates: readonly bigint[],
  ) {}

  fetch(states: RevokedState[]): ReturnType<typeof readOneUpdateEach> {
    return readOneUpdateEach(this.db, hintsOf(states));
  }

  /** Records a finding for each state. `fetched` is what `fetch` gave for them. */
  async judge(batch: Batch, fetched: Awaited<ReturnType<Judge['fetch']>>): Promise<void> {
    const { ledger, states } = batch;
    const found = new Map(fetched.map((held) => [held.place, held]));
    const doubtful: RevokedState[] = [];
    states.forEach((state, place) => {
      const held = found.get(place);
      const finding = held ? this.#judgeBlob(held, state, batch) : 'missing';
      ledger.record(state, finding);
      if (finding === 'unusable') doubtful.push(state);
    });
    if (doubtful.length === 0) return;
    for await (const page of readAllUpdates(this.db, hintsOf(doubtful))) {
      for (const held of page) {
        const state = doubtful[held.place] as RevokedState;
        if (ledger.findingAt(state.height) === 'unusable')
          ledger.record(state, this.#judgeBlob(held, state, batch));
      }
    }
  }

  #judgeBlob(held: HeldUpdate, state: RevokedState, batch: Batch): Finding {
    try {
      const finding = this.#test(held, state, batch);
      const rate = held.sweepFeeRate ?? this.#foundRates.get(held.session);
      if (rate !== undefined) this.feeRates.add(rate);
      return finding;
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
      batch.ledger.fault ??= error.message;
      return 'unusable';
    }
  }

  #test(held: HeldUpdate, state: RevokedState, { ledger: { channel }, secrets }: Batch): Finding {
    const knownRate = held.sweepFeeRate ?? this.#foundRates.get(held.session) ?? null;
    const opened = openBlob({ ...held, sweepFeeRate: knownRate }, state, channel);
    const canBuild = hasAmounts(state);
    const trustKey = canBuild ? held.session : -held.session;
    const isTrusted = this.#isTrusted.get(trustKey) === true;
    // A channel's first state has one output as a rule, so its newest is built too.
    const isUsual =
      opened.blobType === channel.blobType && state.height > 0 && state.height < channel.revoked - 1;
    if (isTrusted && isUsual && Math.random() >= this.share) {
      this.#hasSkipped = true;
      return canBuild ? 'opened' : 'no-amounts';
    }
    const keys = stateKeys(channel, secretAt(secrets, state.height));
    try {
      const rate = provePenalty(
        opened,
        { state, channel, keys },
        knownRate === null ? this.lostRates : [BigInt(knownRate)],
      );
      if (knownRate === null && rate !== undefined) this.#foundRates.set(held.session, rate);
    } catch (error) {
      if (error instanceof WireError && isTrusted && this.#hasSkipped) throw new SampleFailed();
      this.#isTrusted.set(trustKey, false);
      throw error;
    }
    if (!this.#isTrusted.has(trustKey)) this.#isTrusted.set(trustKey, true);
    return canBuild ? 'proved' : 'no-amounts';
  }
}
