// Our subscription with one teos tower: what is left of it, and when to renew it.
import type { SignedRegistration } from './records.js';

/** About two weeks, which is then the least that the node may be offline for. */
const LONGEST_MARGIN = 2160;

export interface Allowance {
  availableSlots: number;
  subscriptionExpiry: number;
}

export class Subscription {
  registration: SignedRegistration | undefined;
  /** The tower's latest word, which most replies repeat. */
  allowance: Allowance = { availableSlots: 0, subscriptionExpiry: 0 };
  /** The tower's latest word is that the user is unknown, expired or out of slots. */
  isDenied = false;
  #renewedAt: number | undefined;

  constructor(private readonly height: () => number | undefined) {}

  get hasRunOut(): boolean {
    return (this.height() ?? -1) >= this.allowance.subscriptionExpiry;
  }

  /** When half of its length is left, or `LONGEST_MARGIN`. */
  get isRenewalDue(): boolean {
    const height = this.height();
    if (height === undefined || height === this.#renewedAt) return false;
    const expiry = this.allowance.subscriptionExpiry;
    // A tower whose renewal ended in our past is far behind the chain. More renewals would only hide that.
    if (expiry <= (this.#renewedAt ?? -1)) return false;
    const length = expiry - (this.registration?.subscriptionStart ?? 0);
    return expiry - height <= Math.min(LONGEST_MARGIN, length / 2);
  }

  renewed(registration: SignedRegistration): void {
    this.registration = registration;
    this.#renewedAt = this.height();
    this.update(registration);
  }

  update({ availableSlots, subscriptionExpiry }: Allowance): void {
    this.allowance = { availableSlots, subscriptionExpiry };
  }
}
