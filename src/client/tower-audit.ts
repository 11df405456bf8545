// Asks a teos tower whether it still holds what it has signed for.
import { endOf, lowest, sizeOf, span, union, without, type Ranges } from '../common/ranges.js';
import type { ChannelLog } from './channel-log.js';
import { TowerError } from './errors.js';
import { fromHex, toHex } from './fields.js';
import { LongReplyError } from './http.js';
import type { SubscriptionInfo, TeosClient } from './teos-client.js';
import type { Account, TowerLedger } from './tower-ledger.js';

/** A tower lists a user's locators only all at once, so a longer list is not asked for. */
const MOST_LISTED = 30_000;
const MAX_LIST_BYTES = 36 * MOST_LISTED;
const SAMPLES = 8;

export interface Findings {
  /** The serials that must be taken for lost. */
  lost: Map<ChannelLog, Ranges>;
  subscription?: SubscriptionInfo;
}

const countHeld = (accounts: Account[]): number => accounts.reduce((sum, { held }) => sum + sizeOf(held), 0);

async function compare(accounts: Account[], locators: Set<string>): Promise<Findings['lost']> {
  const lost: Findings['lost'] = new Map();
  for (const { channel, held } of accounts) {
    const listed: Ranges = [];
    let hasLoss = false;
    for await (const { serial, appointment } of channel.read(held)) {
      if (locators.has(toHex(appointment.locator))) listed.push([serial, serial + 1]);
      else hasLoss = true;
    }
    // What we cannot read any more is believed only while nothing else of the channel is gone.
    if (hasLoss) lost.set(channel, without(held, union(listed)));
  }
  return lost;
}

async function drawLocator(accounts: Account[]): Promise<string | undefined> {
  let place = Math.floor(Math.random() * countHeld(accounts));
  for (const { channel, held } of accounts) {
    if (place < sizeOf(held)) {
      const end = endOf(lowest(held, place + 1));
      for await (const { appointment } of channel.read(span(end - 1, end))) return toHex(appointment.locator);
      break;
    }
    place -= sizeOf(held);
  }
  return undefined;
}

export class TowerAudit {
  #isListTooLong = false;
  #suspect: string | undefined;

  constructor(private readonly ledger: TowerLedger) {}

  get hasSuspect(): boolean {
    return this.#suspect !== undefined;
  }

  /** Has the next audit look for this locator, even if it only takes samples. */
  suspect(locator: string | undefined): void {
    this.#suspect ??= locator;
  }

  async run(client: TeosClient): Promise<Findings> {
    const accounts = await this.ledger.accounts();
    const held = countHeld(accounts);
    const subscription = this.#isListTooLong || held > MOST_LISTED ? undefined : await this.#list(client);
    const lost = subscription
      ? await compare(accounts, new Set(subscription.locators))
      : await this.#sample(client, accounts);
    this.#suspect = undefined;
    return { lost, subscription };
  }

  async #list(client: TeosClient): Promise<SubscriptionInfo | undefined> {
    try {
      return await client.getSubscriptionInfo(MAX_LIST_BYTES);
    } catch (error) {
      // The list also has the appointments of closed channels, and those that another client sent.
      if (!(error instanceof TowerError && error.cause instanceof LongReplyError)) throw error;
      this.#isListTooLong = true;
      return undefined;
    }
  }

  /** A tower that goes back to a backup loses the newest. One miss puts everything in doubt. */
  async #sample(client: TeosClient, accounts: Account[]): Promise<Findings['lost']> {
    const drawn = [this.#suspect, (await this.ledger.newest())?.locator];
    for (let count = 0; count < SAMPLES; count++) drawn.push(await drawLocator(accounts));
    const locators = [...new Set(drawn)].filter((locator) => locator !== undefined);
    // With nothing to look for, the answer still shows that the tower is there and knows us.
    if (locators.length === 0) await client.getAppointment(Buffer.alloc(16));
    const answers = await Promise.all(locators.map((locator) => client.getAppointment(fromHex(locator))));
    if (answers.every(({ status }) => status !== 'not_found')) return new Map();
    return new Map(
      accounts.filter(({ held }) => held.length > 0).map(({ channel, held }) => [channel, held]),
    );
  }
}
