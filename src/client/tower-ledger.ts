// Which of the kept appointments one tower holds, has refused or is still owed, with its receipts.
import { join } from 'node:path';
import { includes, lowest, sizeOf, span, union, without, type Ranges } from '../common/ranges.js';
import type { ChannelLog, Kept } from './channel-log.js';
import { Journal, type JournalKind } from './journal.js';
import type { SignedAppointmentReceipt } from './records.js';

export interface Acceptance {
  serial: number;
  locator: string;
  /** Milliseconds since 1970. */
  at: number;
  receipt: SignedAppointmentReceipt;
}

export type LedgerEntry = Acceptance | { refused: Ranges; reason: string } | { owed: Ranges };

interface Summary {
  held: Ranges;
  refused: Ranges;
  newest?: Acceptance;
}

const KIND: JournalKind<LedgerEntry, Summary> = {
  empty: () => ({ held: [], refused: [] }),
  add(summary, entry) {
    if ('receipt' in entry) {
      summary.held = union(summary.held, span(entry.serial, entry.serial + 1));
      summary.newest = entry;
      return;
    }
    const serials = 'owed' in entry ? entry.owed : entry.refused;
    summary.held = without(summary.held, serials);
    summary.refused = 'owed' in entry ? without(summary.refused, serials) : union(summary.refused, serials);
    if (summary.newest && includes(serials, summary.newest.serial)) delete summary.newest;
  },
  // A receipt that a power cut takes costs one more request.
  isFlushed: false,
};

/** One channel's appointments at one tower, by serial. */
export interface Account extends Summary {
  channel: ChannelLog;
  owed: Ranges;
}

export class TowerLedger {
  /** The channels in which something may be owed. */
  readonly waiting = new Set<ChannelLog>();
  readonly #journals = new Map<string, Journal<LedgerEntry, Summary>>();

  constructor(
    private readonly folder: string,
    private readonly channels: () => Promise<ChannelLog[]>,
    private readonly onError: (error: unknown) => void,
  ) {}

  async account(channel: ChannelLog): Promise<Account> {
    const summary = await this.#journal(channel).summary();
    const all = await channel.serials();
    return { ...summary, channel, owed: without(all, union(summary.held, summary.refused, channel.damaged)) };
  }

  async accounts(): Promise<Account[]> {
    const accounts: Account[] = [];
    for (const channel of await this.channels()) accounts.push(await this.account(channel));
    return accounts;
  }

  async findWaiting(): Promise<void> {
    for (const { channel, owed } of await this.accounts()) if (owed.length > 0) this.waiting.add(channel);
  }

  /** The latest acceptance of all. */
  async newest(): Promise<Acceptance | undefined> {
    return (await this.accounts())
      .flatMap(({ newest }) => newest ?? [])
      .sort((a, b) => a.at - b.at)
      .at(-1);
  }

  /** The oldest that are owed, `count` at most. */
  async nextOwed(channel: ChannelLog, count: number): Promise<Kept[]> {
    // It leaves first, so that an appointment that comes meanwhile puts it back.
    this.waiting.delete(channel);
    if (channel.isDropped) return [];
    const wanted = lowest((await this.account(channel)).owed, count);
    if (wanted.length > 0) this.waiting.add(channel);
    const found: Kept[] = [];
    for await (const kept of channel.read(wanted)) found.push(kept);
    const missing = without(wanted, union(found.map(({ serial }) => [serial, serial + 1])));
    if (missing.length > 0 && !channel.isDropped) {
      channel.damaged = union(channel.damaged, missing);
      this.onError(`${channel.journal.path} is damaged, and has lost ${sizeOf(missing)} of its penalties`);
    }
    return found;
  }

  async record(channel: ChannelLog, entries: LedgerEntry[]): Promise<void> {
    if (channel.isDropped || entries.length === 0) return;
    await this.#journal(channel).append(entries);
    if (entries.some((entry) => 'owed' in entry)) this.waiting.add(channel);
  }

  async requeueRefused(): Promise<void> {
    for (const { channel, refused } of await this.accounts()) {
      if (refused.length > 0) await this.record(channel, [{ owed: refused }]);
    }
  }

  /** For what the tower holds. An appointment that was sent again has several, of which the last is current. */
  async *receipts(locator?: string): AsyncGenerator<Acceptance> {
    for (const { channel, held } of await this.accounts()) {
      for await (const entry of this.#journal(channel).read(0, locator)) {
        if (!('receipt' in entry) || !includes(held, entry.serial)) continue;
        if (entry.locator === (locator ?? entry.locator)) yield entry;
      }
    }
  }

  async drop(channel: ChannelLog): Promise<void> {
    await this.#journal(channel).remove();
    this.#journals.delete(channel.id);
  }

  async settled(): Promise<void> {
    for (const journal of this.#journals.values()) await journal.settled();
  }

  #journal({ id }: ChannelLog): Journal<LedgerEntry, Summary> {
    const journal = this.#journals.get(id) ?? new Journal(join(this.folder, id), KIND, this.onError);
    this.#journals.set(id, journal);
    return journal;
  }
}
