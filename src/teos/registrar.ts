// /register: who may subscribe, how often, and the receipt.
import { LRUCache } from 'lru-cache';
import { setTimeout as sleep } from 'node:timers/promises';
import { signMessage } from '../../wire/signed-message.js';
import { registrationReceiptBytes } from '../../wire/teos.js';
import { TokenBucket } from '../common/token-bucket.js';
import type { Db } from '../store/db/database.js';
import type { TeosUser } from '../store/teos/reports.js';
import { readChainHeight, registerTeosUser, type ChainHeight } from '../store/teos/users.js';
import type { TowerKeys } from './identity.js';
import { Refusal } from './refusal.js';
import type { RegisterRequest } from './requests.js';
import { newSubscription, renewedSubscription } from './subscription.js';

export interface Guest {
  inviteId: number;
  isRevoked: boolean;
}

export interface RegistrationSettings {
  slots: number;
  durationBlocks: number;
  /** Lower-case hex. Empty admits everyone. */
  allowedUsers: readonly string[];
  /** The invite that admits a user, by the id in hex. Asked at each use, since invites change meanwhile. */
  guestOf?: (userId: string) => Guest | undefined;
  maxUsers: number;
  registrationsPerMinute: number;
  access: { retire: boolean };
}

const REMEMBERED_USERS = 10_000;
const RENEWALS_PER_MINUTE = 60;
const START_PATIENCE_MS = 1500;

export class Registrar {
  readonly #allowed: Set<string>;
  readonly #newUsers: TokenBucket;
  // A plugin must renew before it resends. So renewals are limited for each user apart, where a flood of
  // new users cannot stop them, and one that is awaited passes even while a stranger floods that very id.
  readonly #renewals = new LRUCache<string, TokenBucket>({ max: REMEMBERED_USERS });
  readonly #awaited = new LRUCache<string, true>({ max: REMEMBERED_USERS });

  constructor(
    private readonly db: Db,
    private readonly keys: TowerKeys,
    private readonly settings: RegistrationSettings,
  ) {
    this.#allowed = new Set(settings.allowedUsers);
    this.#newUsers = new TokenBucket(settings.registrationsPerMinute);
  }

  /** Gives the user's invite, if there is one. */
  requireAllowed(userId: Buffer): number | null {
    const id = userId.toString('hex');
    const guest = this.settings.guestOf?.(id);
    if (guest?.isRevoked)
      throw new Refusal('denied', 'your invite to this tower is revoked', { grounds: { cause: 'revoked' } });
    if (!guest && this.#allowed.size > 0 && !this.#allowed.has(id)) {
      throw new Refusal('denied', `this tower is private, and ${id} is not on its list`, {
        grounds: { cause: 'not-allowed' },
      });
    }
    return guest?.inviteId ?? null;
  }

  /** Notes that an appointment signed by this user was refused in a way that makes them register again. */
  awaitRenewal(userId: Buffer): void {
    this.#awaited.set(userId.toString('hex'), true);
  }

  async register({ userId, dialect }: RegisterRequest): Promise<object> {
    const isInvited = this.requireAllowed(userId) !== null;
    const id = userId.toString('hex');
    const { slots, durationBlocks } = this.settings;
    const chain = await this.#chainHeight();
    const user = await registerTeosUser(this.db, userId, async (known, countUsers) => {
      const grant = { slots, durationBlocks, dialect, isAwaited: this.#awaited.has(id) };
      if (!known || known.lapsed_at) await this.#admitNewUser(countUsers, isInvited);
      else if (!grant.isAwaited) this.#admitRenewal(id);
      return {
        ...(known ? renewedSubscription(known, grant, chain) : newSubscription(grant, chain)),
        tower_id: known?.tower_id ?? this.keys.idForNewUsers,
        dialect: known?.dialect ?? dialect,
        both_dialects: known !== undefined && (known.both_dialects || known.dialect !== dialect),
      };
    });
    this.#awaited.delete(id);
    return this.#receipt(user, dialect);
  }

  /** A watcher that is starting gets a moment, so that the first receipts have the real height too. */
  async #chainHeight(): Promise<ChainHeight> {
    const deadline = performance.now() + START_PATIENCE_MS;
    for (; ; await sleep(100)) {
      const chain = await readChainHeight(this.db);
      if (!chain.isStarting || performance.now() > deadline) return chain;
    }
  }

  async #admitNewUser(countUsers: () => Promise<number>, isInvited: boolean): Promise<void> {
    if (this.settings.access.retire) {
      throw new Refusal('noRegistration', 'this tower is retiring, and takes no new users');
    }
    // Strangers must not be able to use up a guest's place.
    if (isInvited) return;
    if (!this.#newUsers.take()) throw new Refusal('unavailable', 'too many new users: try again in a minute');
    if ((await countUsers()) >= this.settings.maxUsers) {
      throw new Refusal('noRegistration', 'this tower has as many users as it takes');
    }
  }

  #admitRenewal(id: string): void {
    const bucket = this.#renewals.get(id) ?? new TokenBucket(RENEWALS_PER_MINUTE);
    this.#renewals.set(id, bucket);
    if (!bucket.take()) throw new Refusal('unavailable', 'too many renewals: try again in a minute');
  }

  #receipt(user: TeosUser, dialect: RegisterRequest['dialect']): object {
    const id = user.user_id.toString('hex');
    const signed = registrationReceiptBytes(dialect, {
      userId: user.user_id,
      availableSlots: user.available_slots,
      subscriptionStart: user.subscription_start,
      subscriptionExpiry: user.subscription_expiry,
    });
    return {
      user_id: id,
      available_slots: user.available_slots,
      ...(dialect === 'rust' ? { subscription_start: user.subscription_start } : { public_key: id }),
      subscription_expiry: user.subscription_expiry,
      subscription_signature: signMessage(signed, this.keys.secretKeyOf(user.tower_id)),
    };
  }
}
