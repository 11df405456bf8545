// Offers penalties to peers, and says what is known of each. Nothing here makes its caller wait.
import { LRUCache } from 'lru-cache';
import { ByteReader } from '../../../wire/byte-reader.js';
import { walkTransaction } from '../../../wire/transaction.js';
import { formatAddress, type Address } from '../../common/address.js';
import { formatFeeRate } from '../../common/format.js';
import type { Offer, OfferTerms } from '../source.js';
import { doubled, PeerFault, type PeerContext } from './context.js';
import { Courier, type Parcel } from './courier.js';
import { Evidence, keyOf, type Sought } from './evidence.js';
import type { Reader } from './reader.js';
import type { Roster } from './roster.js';

interface Penalty extends Sought {
  listeners: (() => void)[];
  /** The epoch of its last offer, and how many it has had in all and in that epoch. */
  epoch: number;
  offers: number;
  repeats: number;
  offerAgainAt: number;
  underway: number;
  hasArrived: boolean;
  failure: string | undefined;
  /** By peer that has hung up on it: how often, and until when that peer is spared. */
  hangUps: Map<string, { count: number; until: number }> | undefined;
}

/** Checked and unchecked penalties share no memory, queue or connection, so that junk delays nothing real. */
interface Lane {
  penalties: LRUCache<string, Penalty>;
  couriers: Map<string, Courier>;
  strangers: Address[];
  strangersSince: number;
}

const REMEMBERED = { checked: 20_000, unchecked: 10_000 };
const STRANGERS = { checked: 4, unchecked: 2 };
const MOST_LISTENERS = 16;
const MOST_TOLD = 32;
const LONGEST_PAUSE = 20;
/** What unchecked penalties may send in twice `retellMs`, which is a minute. */
const JUNK_BYTES = 2_000_000;

export const NO_TAKERS =
  'none of its peers takes transactions: they relay blocks only, or are still syncing. Name one that does with --peer';

export class Relay {
  readonly #evidence: Evidence;
  readonly #lanes: Record<keyof typeof REMEMBERED, Lane>;
  #epoch = 0;
  readonly #junk = { bytes: 0, since: 0, hangUps: 0, restsUntil: 0 };

  constructor(
    private readonly context: PeerContext,
    private readonly roster: Roster,
  ) {
    this.#evidence = new Evidence(context, roster);
    const lane = (maxSize: number): Lane => ({
      penalties: new LRUCache({
        maxSize,
        sizeCalculation: () => 1,
        dispose: (penalty) => this.#evidence.forget(penalty),
      }),
      couriers: new Map(),
      strangers: [],
      strangersSince: -Infinity,
    });
    this.#lanes = { checked: lane(REMEMBERED.checked), unchecked: lane(REMEMBERED.unchecked) };
  }

  /** After a block or a new peer, everything is worth offering again: peers forget their refusals. */
  renew(): void {
    this.#epoch++;
  }

  send(raw: Buffer, terms: OfferTerms): Offer {
    const penalty = this.#remember(raw, terms.isChecked);
    const { retellMs } = this.context.timing;
    const now = performance.now();
    // A proof may be a lie, so the peers that the first offer spared get theirs all the same.
    const mayRest = this.#evidence.isHeld(penalty) && penalty.offers > 1;
    if (penalty.epoch !== this.#epoch || (!mayRest && now >= penalty.offerAgainAt)) this.#offer(penalty, raw);
    if (penalty.offers > 0 && now - penalty.askedAt > retellMs / 3) this.#evidence.seek(penalty, 0);
    penalty.listeners = [...penalty.listeners.slice(1 - MOST_LISTENERS), () => terms.onNews()];
    const answer = this.#answerFor(penalty);
    const words = answer === 'relayed' ? this.#describeWait() : answer === 'no-answer' ? penalty.failure : '';
    return { answer, words: words ?? '' };
  }

  onTransaction(reader: Reader, raw: Buffer): void {
    const key = keyOf(raw);
    for (const { penalties } of Object.values(this.#lanes)) {
      const penalty = penalties.peek(key);
      if (penalty) this.#change(penalty, () => this.#evidence.weigh(penalty, reader));
    }
  }

  #remember(raw: Buffer, isChecked: boolean): Penalty {
    const { penalties } = this.#lanes[isChecked ? 'checked' : 'unchecked'];
    const key = keyOf(raw);
    const penalty = penalties.get(key) ?? {
      ...{ key, txid: walkTransaction(new ByteReader(raw, 'the penalty')), size: raw.length, isChecked },
      ...{ told: [], shownBy: [], proof: undefined, askedAt: 0, asksUntil: 0, listeners: [] },
      ...{ epoch: -1, offers: 0, repeats: 0, offerAgainAt: 0, underway: 0, hasArrived: false },
      ...{ failure: undefined, hangUps: undefined },
    };
    penalties.set(key, penalty);
    return penalty;
  }

  #answerFor(penalty: Penalty): Offer['answer'] {
    if (this.#evidence.isHeld(penalty)) return 'in-mempool';
    if (penalty.hasArrived) return 'relayed';
    return penalty.failure === undefined ? 'pending' : 'no-answer';
  }

  #change(penalty: Penalty, change: () => void): void {
    const before = this.#answerFor(penalty);
    change();
    if (this.#answerFor(penalty) !== before) for (const tell of penalty.listeners.splice(0)) tell();
  }

  #describeWait(): string {
    const floors = this.roster.readers.flatMap(({ connection }) => connection.feeFloor ?? []);
    // From sat per 1,000 vB to sat per 1,000 weight units.
    const rates = [...new Set(floors.sort((a, b) => a - b).map((floor) => formatFeeRate(floor / 4)))];
    const told = rates.length > 0 ? `Their fee floors: ${rates.join(', ')}` : 'They tell no fee floor';
    return `peers have been given it, and none has shown it in its mempool yet. ${told}`;
  }

  #offer(penalty: Penalty, raw: Buffer): void {
    const { retellMs } = this.context.timing;
    if (!penalty.isChecked && !this.#hasRoomForJunk()) return;
    const targets = this.#targets(penalty);
    if (!penalty.isChecked) this.#junk.bytes += raw.length * targets.length;
    penalty.repeats = penalty.epoch === this.#epoch ? penalty.repeats + 1 : 0;
    penalty.epoch = this.#epoch;
    penalty.offers++;
    penalty.offerAgainAt = performance.now() + doubled(retellMs, penalty.repeats, LONGEST_PAUSE);
    if (targets.length === 0 && !penalty.hangUps) this.#fail(penalty, NO_TAKERS);

    const { couriers } = this.#lanes[penalty.isChecked ? 'checked' : 'unchecked'];
    for (const [name, courier] of couriers) if (courier.isDone) couriers.delete(name);
    for (const address of targets) {
      const name = formatAddress(address);
      const courier = couriers.get(name) ?? new Courier(this.context, address, penalty.isChecked);
      couriers.set(name, courier);
      const settle: Parcel['settle'] = (outcome) =>
        this.#change(penalty, () => this.#settle(penalty, raw, name, outcome));
      penalty.told = [...penalty.told.filter((each) => each !== name).slice(1 - MOST_TOLD), name];
      if (courier.carry({ txid: penalty.txid, raw, settle })) penalty.underway++;
      else penalty.offerAgainAt = 0;
    }
    this.#evidence.seek(penalty, retellMs);
  }

  #hasRoomForJunk(): boolean {
    const now = performance.now();
    if (now - this.#junk.since > 2 * this.context.timing.retellMs)
      Object.assign(this.#junk, { bytes: 0, since: now });
    return this.#junk.bytes < JUNK_BYTES && now >= this.#junk.restsUntil;
  }

  /**
   * Bitcoin Core before 30 answers an invalid transaction by ending every connection from our address. So an
   * offer goes to strangers, and to every other one of the peers that are being read, the halves in turn.
   */
  #targets(penalty: Penalty): Address[] {
    const { isChecked, offers, hangUps } = penalty;
    const now = performance.now();
    const isFit = (address: Address): boolean => (hangUps?.get(formatAddress(address))?.until ?? 0) <= now;
    const readers = this.roster.readers
      .filter(({ chain, connection }) => chain && connection.version.relays)
      .map(({ connection }) => connection.address);
    if (isChecked && !this.roster.isPublic) return readers.filter(isFit);
    const strangers = this.#strangers(isChecked ? 'checked' : 'unchecked');
    const sparesAll = !isChecked && strangers.length > 0 && (offers === 0 || hangUps !== undefined);
    const half = readers.filter((_, index) => readers.length === 1 || index % 2 === offers % 2);
    return [...strangers, ...(sparesAll ? [] : half)].filter(isFit);
  }

  /** Those whose couriers are at work, and new ones in place of the others. */
  #strangers(name: keyof typeof STRANGERS): Address[] {
    const lane = this.#lanes[name];
    lane.strangers = lane.strangers.filter(
      (address) => lane.couriers.get(formatAddress(address))?.isDone === false,
    );
    if (performance.now() - lane.strangersSince > 4 * this.context.timing.redialMs) {
      lane.strangersSince = performance.now();
      const known = lane.strangers.map(formatAddress);
      const found = this.roster.strangers(STRANGERS[name] - known.length);
      lane.strangers.push(...found.filter((address) => !known.includes(formatAddress(address))));
    }
    return lane.strangers;
  }

  #settle(penalty: Penalty, raw: Buffer, name: string, outcome: Parameters<Parcel['settle']>[0]): void {
    const { redialMs, retellMs } = this.context.timing;
    penalty.underway--;
    const reader = this.roster.readers.find((each) => each.name === name);
    // A peer may have no room for a second connection, and a real penalty is worth risking the first.
    const lastResort = outcome instanceof PeerFault && penalty.isChecked ? reader : undefined;
    lastResort?.connection.send('tx', raw);
    if (outcome instanceof PeerFault && !lastResort) {
      if (penalty.underway === 0)
        this.#fail(penalty, `no peer could be given it: from ${name}, ${outcome.message}`);
      return;
    }
    penalty.hasArrived = true;
    this.#evidence.seek(penalty, retellMs);
    if (outcome === 'read') return;

    const hangUps = (penalty.hangUps ??= new Map<string, { count: number; until: number }>());
    const count = hangUps.get(name)?.count ?? 0;
    hangUps.set(name, {
      count: count + 1,
      until: performance.now() + doubled(16 * redialMs, 2 * count, 150),
    });
    for (const oldest of hangUps.keys()) if (hangUps.size > MOST_TOLD) hangUps.delete(oldest);
    // Where there are no strangers, the next junk would cost the same peers again.
    if (!penalty.isChecked && !this.roster.isPublic)
      this.#junk.restsUntil = performance.now() + doubled(retellMs, this.#junk.hangUps++, LONGEST_PAUSE);
  }

  #fail(penalty: Penalty, cause: string): void {
    penalty.failure = cause;
    const { redialMs } = this.context.timing;
    if (penalty.hasArrived) return;
    penalty.offerAgainAt = performance.now() + doubled(4 * redialMs, penalty.repeats, LONGEST_PAUSE);
  }
}
