// One tower of a `PenaltyKeeper`: its files, its health, and when it is tried.
import { setMaxListeners } from 'node:events';
import { join } from 'node:path';
import type { Appointment } from '../../wire/teos.js';
import type { Address } from '../common/address.js';
import { messageOf } from '../common/errors.js';
import { sizeOf } from '../common/ranges.js';
import type { ChannelLog } from './channel-log.js';
import type { ClientDirectory, TowerFolder } from './client-directory.js';
import { toHex } from './fields.js';
import type { KeptTower, KeptTowerStatus } from './kept-tower.js';
import { makeFolder, RecordFolder } from './record-folder.js';
import { registrationRecord, type SignedRegistration, type TowerHealth } from './records.js';
import type { Clock } from './retrier.js';
import { afterFailure, isDue, REACHABLE, type RetryPolicy } from './retry-policy.js';
import { Subscription } from './subscription.js';
import { TeosClient } from './teos-client.js';
import { MisbehaviorError, type MisbehaviorProof } from './teos-errors.js';
import { TowerLedger, type Acceptance } from './tower-ledger.js';
import { TowerSupply } from './tower-supply.js';
import { formatTowerUri, type TowerAddress } from './tower-uri.js';

const REOFFER_INTERVAL_MS = 24 * 60 * 60_000;

/** What all towers of a keeper share. */
export interface Surroundings {
  directory: ClientDirectory;
  clock: Clock;
  policy: RetryPolicy;
  timeoutMs: number | undefined;
  proxyFor: (host: string) => Address | undefined;
  channels: () => Promise<ChannelLog[]>;
  height: () => number | undefined;
  wake: () => void;
  onNotice: (level: 'info' | 'warn', message: string) => void;
  onError: (error: unknown) => void;
}

type Asker = (isConfirmed: boolean) => void;

export class SuppliedTower implements KeptTower {
  readonly id: string;
  readonly folder: TowerFolder;
  readonly ledger: TowerLedger;
  readonly #registrations: RecordFolder<SignedRegistration>;
  readonly #subscription: Subscription;
  readonly #supply: TowerSupply;
  readonly #askers = new Set<Asker>();
  #health = REACHABLE;
  #attempt: { stopping: AbortController; done: Promise<void> } | undefined;
  #resuming: Promise<void> | undefined;
  #reofferedAt: number;
  #isStopped = false;
  /** The last failure was not one of delivery, so a new appointment need not wait for the pause. */
  #takesAppointments = true;

  constructor(
    public address: TowerAddress,
    private readonly around: Surroundings,
  ) {
    const { directory, clock, channels, height, onError } = around;
    this.id = toHex(address.publicKey);
    this.folder = directory.folderOf(this.id);
    this.ledger = new TowerLedger(join(this.folder.path, 'receipts'), channels, onError);
    this.#registrations = new RecordFolder(this.folder.path, registrationRecord);
    this.#subscription = new Subscription(height);
    this.#reofferedAt = clock.now();
    this.#supply = new TowerSupply({
      ledger: this.ledger,
      subscription: this.#subscription,
      clock,
      saveRegistration: (registration) => this.#registrations.write('registration', registration),
      warn: (message) => this.#notice('warn', message),
    });
  }

  /** Without its registration a tower is registered with again, and without its health it is tried. */
  async load(): Promise<void> {
    const { onError } = this.around;
    const registration = await this.#registrations.read('registration').catch(onError);
    if (registration) {
      this.#subscription.registration = registration;
      this.#subscription.update(registration);
    }
    const health = await this.folder.readHealth().catch(onError);
    if (health?.state === 'misbehaving') this.#health = health;
  }

  /** Stores the tower, at this address from now on. */
  async save(
    address: TowerAddress,
    registration?: SignedRegistration,
    proof?: MisbehaviorProof,
  ): Promise<void> {
    await makeFolder(join(this.folder.path, 'receipts'));
    if (registration) await this.#registrations.write('registration', registration);
    if (proof) await this.#fail(new MisbehaviorError(proof), []);
    await this.folder.writeRecord({ protocol: 'teos', uri: formatTowerUri(address), dialect: 'rust' });
    this.address = address;
    await this.load();
  }

  /** The tower has just answered at this address, with its own key. */
  async registered(address: TowerAddress, registration: SignedRegistration): Promise<void> {
    await this.save(address, registration);
    this.#subscription.renewed(registration);
    this.#subscription.isDenied = false;
    await this.#wake();
    this.#recover();
  }

  async status(): Promise<KeptTowerStatus> {
    await this.#resume();
    const { state, lastError } = this.#health;
    const { allowance, registration, hasRunOut, isDenied } = this.#subscription;
    const accounts = await this.ledger.accounts();
    const count = (part: 'held' | 'owed' | 'refused'): number =>
      sizeOf(accounts.flatMap((each) => each[part]));
    return {
      state: state === 'failed' ? 'idle' : state,
      lastError,
      isSubscribed: !hasRunOut && !isDenied,
      ...allowance,
      registration,
      held: count('held'),
      pending: count('owed'),
      refused: count('refused'),
    };
  }

  confirm(waitMs: number): Promise<boolean> {
    if (this.#health.state === 'misbehaving') return Promise.resolve(false);
    return new Promise((resolve) => {
      const timer = setTimeout(() => answer(false), waitMs);
      const answer = (isConfirmed: boolean): void => {
        clearTimeout(timer);
        this.#askers.delete(answer);
        resolve(isConfirmed);
      };
      this.#askers.add(answer);
      this.around.wake();
    });
  }

  async retry(): Promise<void> {
    await this.ledger.requeueRefused();
    await this.#wake();
  }

  async *appointments(status: 'pending' | 'refused'): AsyncGenerator<Appointment> {
    for (const { channel, owed, refused } of await this.ledger.accounts()) {
      for await (const { appointment } of channel.read(status === 'pending' ? owed : refused))
        yield appointment;
    }
  }

  receipts(locator?: string): AsyncGenerator<Acceptance> {
    return this.ledger.receipts(locator);
  }

  async proof(): Promise<MisbehaviorProof | undefined> {
    return (await this.around.directory.proofs()).findLast(({ towerId }) => towerId === this.id);
  }

  async client(signal?: AbortSignal): Promise<TeosClient> {
    const { directory, timeoutMs, proxyFor } = this.around;
    const [tower, secretKey] = [this.address, await directory.teosKey()];
    return new TeosClient({ tower, secretKey, timeoutMs, socksProxy: proxyFor(tower.host), signal });
  }

  /** For the retrier, which runs one at a time. A failure is not thrown, but sets the time of the next. */
  async attemptIfDue(): Promise<void> {
    await this.#resume();
    while (this.#isDue()) {
      const stopping = new AbortController();
      setMaxListeners(0, stopping.signal);
      // Who asks meanwhile gets the next attempt: this one may fail at a renewal without looking for losses.
      const askers = [...this.#askers];
      const done = this.#work(askers, stopping.signal).catch(async (error: unknown) => {
        if (!stopping.signal.aborted) await this.#fail(error, askers);
      });
      this.#attempt = { stopping, done };
      await done;
    }
  }

  /** Ends its work for good. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#cutShort();
    await this.ledger.settled();
    for (const answer of this.#askers) answer(false);
  }

  #resume(): Promise<void> {
    return (this.#resuming ??= this.#supply.resume().catch((error: unknown) => {
      this.#resuming = undefined;
      throw error;
    }));
  }

  #isDue(): boolean {
    const { state } = this.#health;
    if (this.#isStopped || state === 'misbehaving') return false;
    if (this.#askers.size > 0 || (this.#takesAppointments && this.ledger.waiting.size > 0)) return true;
    if (state !== 'reachable') return isDue(this.#health, this.around.clock.now());
    return this.#supply.isAuditDue || this.#subscription.isRenewalDue;
  }

  async #work(askers: Asker[], signal: AbortSignal): Promise<void> {
    this.#takesAppointments = false;
    const client = await this.client(signal);
    if (this.around.clock.now() - this.#reofferedAt >= REOFFER_INTERVAL_MS) {
      this.#reofferedAt = this.around.clock.now();
      await this.ledger.requeueRefused();
    }
    await this.#supply.sendRound(client);
    this.#takesAppointments = true;

    // A refused renewal does not end the subscription, so what the tower holds is still worth knowing.
    const [renewal] = await Promise.allSettled(
      this.#subscription.isRenewalDue ? [this.#supply.renew(client)] : [],
    );
    if (renewal?.status === 'rejected' && renewal.reason instanceof MisbehaviorError) throw renewal.reason;
    if (askers.length > 0 || this.#supply.isAuditDue) {
      if (!(await this.#supply.audit(client))) return;
      if (renewal?.status !== 'rejected') this.#recover();
      for (const answer of askers) answer(true);
    }
    if (renewal?.status === 'rejected') throw renewal.reason;
  }

  #recover(): void {
    if (this.#health.state !== 'reachable') this.#notice('info', 'is reachable again');
    this.#health = REACHABLE;
  }

  async #fail(error: unknown, askers: Asker[]): Promise<void> {
    const { clock, policy, directory } = this.around;
    const before = this.#health;
    const isMisbehavior = error instanceof MisbehaviorError;
    // Nobody may be there to retry by hand, so no refusal is taken to be for good.
    const cause = isMisbehavior ? error : messageOf(error);
    this.#health = afterFailure(before, cause, { now: clock.now(), dice: Math.random(), policy });
    this.#supply.doubt();
    for (const answer of isMisbehavior ? this.#askers : askers) answer(false);
    const { state, lastError, nextAttemptAt } = this.#health;
    if (state !== before.state) this.#notice('warn', describeFailure(state, lastError, nextAttemptAt));
    if (!isMisbehavior) return;
    await directory.keepProof(error.proof);
    await this.folder.writeHealth(this.#health);
  }

  async #wake(): Promise<void> {
    const wasMisbehaving = this.#health.state === 'misbehaving';
    if (this.#health.state !== 'reachable') {
      // It is due at once, and stays unreachable until it has answered.
      this.#health = { state: 'retrying', failures: 0, lastError: this.#health.lastError };
    }
    this.#supply.doubt();
    if (wasMisbehaving) await this.folder.writeHealth(REACHABLE);
    // An attempt may be hanging at an address that is no longer the tower's.
    await this.#cutShort();
    this.around.wake();
  }

  async #cutShort(): Promise<void> {
    this.#attempt?.stopping.abort();
    await Promise.allSettled([this.#attempt?.done]);
  }

  #notice(level: 'info' | 'warn', message: string): void {
    this.around.onNotice(level, `the tower ${this.id} ${message}`);
  }
}

function describeFailure(state: TowerHealth['state'], error?: string, nextAttemptAt?: string): string {
  if (state === 'misbehaving') return `is misbehaving, and is sent nothing more: ${error}`;
  return state === 'idle' ? `still fails, and rests until ${nextAttemptAt}: ${error}` : `fails: ${error}`;
}
