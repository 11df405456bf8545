// The exchanges that keep one teos tower supplied: sending what it is owed, renewing, and making up for losses.
import { sizeOf, span, within, type Ranges } from '../common/ranges.js';
import type { ChannelLog, Kept } from './channel-log.js';
import { TowerError } from './errors.js';
import { toHex } from './fields.js';
import type { SignedRegistration } from './records.js';
import type { Clock } from './retrier.js';
import type { Subscription } from './subscription.js';
import type { TeosClient } from './teos-client.js';
import { MisbehaviorError, SubscriptionError } from './teos-errors.js';
import { TowerAudit, type Findings } from './tower-audit.js';
import type { Acceptance, LedgerEntry, TowerLedger } from './tower-ledger.js';

/** Of one channel, before the next has its turn. */
const APPOINTMENTS_A_TURN = 64;
const REQUESTS_AT_ONCE = 8;
const AUDIT_INTERVAL_MS = 10 * 60_000;
/** Not at once, since a tower that does not count its slots gives that sign with every receipt. */
const SUSPICIOUS_INTERVAL_MS = 10_000;

interface SupplyParts {
  ledger: TowerLedger;
  subscription: Subscription;
  clock: Clock;
  saveRegistration(registration: SignedRegistration): Promise<void>;
  warn: (message: string) => void;
}

export class TowerSupply {
  readonly #audit: TowerAudit;
  #auditedAt = -Infinity;
  #newest: Acceptance | undefined;
  /** What the last audit missed, and is being sent again. */
  #mending: Findings['lost'] = new Map();

  constructor(private readonly parts: SupplyParts) {
    this.#audit = new TowerAudit(parts.ledger);
  }

  get isAuditDue(): boolean {
    const interval = this.#audit.hasSuspect ? SUSPICIOUS_INTERVAL_MS : AUDIT_INTERVAL_MS;
    // A clock that was set back must not put it off.
    return Math.abs(this.parts.clock.now() - this.#auditedAt) >= interval;
  }

  /** After a start, a failure or a renewal, any of which may hide a loss. */
  doubt(): void {
    this.#auditedAt = -Infinity;
  }

  /** Picks up where the last run ended. */
  async resume(): Promise<void> {
    const { ledger, subscription } = this.parts;
    await ledger.findWaiting();
    this.#newest = await ledger.newest();
    const receipt = this.#newest?.receipt;
    if (receipt && receipt.subscriptionExpiry >= subscription.allowance.subscriptionExpiry)
      subscription.update(receipt);
  }

  async renew(client: TeosClient): Promise<void> {
    const registration = await client.register();
    this.parts.subscription.renewed(registration);
    this.doubt();
    await this.parts.saveRegistration(registration);
  }

  /** Gives each waiting channel one turn. */
  async sendRound(client: TeosClient): Promise<void> {
    const { ledger } = this.parts;
    for (const channel of [...ledger.waiting]) {
      const owed = await ledger.nextOwed(channel, APPOINTMENTS_A_TURN);
      while (owed.length > 0) await this.#send(client, channel, owed.splice(0, REQUESTS_AT_ONCE));
    }
  }

  /** Resolves to whether the ledger now says what the tower holds. If not, it is owed what it had lost. */
  async audit(client: TeosClient): Promise<boolean> {
    const { ledger, subscription, clock, warn } = this.parts;
    await ledger.findWaiting();
    if (await this.#isStillMending()) return false;
    const { lost, subscription: allowance } = await this.#findLosses(client);
    subscription.isDenied = false;
    if (allowance) subscription.update(allowance);

    // Sending it a third time at once would go on for ever with a tower that only pretends.
    const isAgain = this.#mending.size > 0;
    const reason = 'the tower signs for it, and does not keep it';
    for (const [channel, serials] of lost)
      await ledger.record(channel, [isAgain ? { refused: serials, reason } : { owed: serials }]);
    if (lost.size > 0) {
      this.#newest = undefined;
      const count = sizeOf([...lost.values()].flat());
      warn(
        isAgain
          ? `does not keep what it signs for: ${count} appointments count as refused`
          : `has lost appointments: ${count} are sent again`,
      );
    }
    const isSettled = lost.size === 0 || isAgain;
    this.#mending = isSettled ? new Map<ChannelLog, Ranges>() : lost;
    this.#auditedAt = isSettled ? clock.now() : -Infinity;
    return isSettled;
  }

  async #isStillMending(): Promise<boolean> {
    if (this.#mending.size === 0) return false;
    const accounts = await this.parts.ledger.accounts();
    return accounts.some(({ channel, owed }) => within(owed, this.#mending.get(channel) ?? []).length > 0);
  }

  async #findLosses(client: TeosClient): Promise<Findings> {
    try {
      return await this.#audit.run(client);
    } catch (error) {
      if (!(error instanceof SubscriptionError)) throw error;
      this.parts.subscription.isDenied = true;
      await this.renew(client);
      return this.#audit.run(client);
    }
  }

  async #send(client: TeosClient, channel: ChannelLog, group: Kept[], hasRenewed = false): Promise<void> {
    const { ledger, subscription } = this.parts;
    const results = await Promise.allSettled(group.map((kept) => this.#offer(client, kept)));
    const entries = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
    const errors = results.flatMap((result): unknown[] =>
      result.status === 'rejected' ? [result.reason] : [],
    );
    this.#noteAccepted(entries.filter((entry) => 'receipt' in entry));
    await ledger.record(channel, entries);
    if (errors.length === 0) return;

    const other = errors.find((error) => !(error instanceof SubscriptionError));
    if (other) throw errors.find((error) => error instanceof MisbehaviorError) ?? (other as Error);
    subscription.isDenied = true;
    if (hasRenewed && entries.length === 0) throw errors[0];
    await this.renew(client);
    const denied = group.filter((_, index) => results[index]?.status === 'rejected');
    await this.#send(client, channel, denied, true);
  }

  async #offer(client: TeosClient, { serial, appointment }: Kept): Promise<LedgerEntry> {
    const locator = toHex(appointment.locator);
    try {
      const receipt = await client.addAppointment(appointment);
      return { serial, locator, at: this.parts.clock.now(), receipt };
    } catch (error) {
      if (error instanceof MisbehaviorError || !(error instanceof TowerError && error.permanent)) throw error;
      this.parts.warn(`has refused an appointment: ${error.message}`);
      return { refused: span(serial, serial + 1), reason: error.message };
    }
  }

  #noteAccepted(accepted: Acceptance[]): void {
    const { subscription } = this.parts;
    // The tower took them in an order of its own, which the slots show.
    const last = accepted.sort((a, b) => b.receipt.availableSlots - a.receipt.availableSlots).at(-1);
    if (!last) return;
    // Slots that have come back are the sign of a tower that was restored from a backup.
    if (last.receipt.availableSlots > subscription.allowance.availableSlots - accepted.length)
      this.#audit.suspect(this.#newest?.locator);
    this.#newest = last;
    subscription.isDenied = false;
    subscription.update(last.receipt);
  }
}
