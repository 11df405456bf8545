// What a program sees of one tower of a `PenaltyKeeper`.
import type { Appointment } from '../../wire/teos.js';
import type { SignedAppointmentReceipt, SignedRegistration } from './records.js';
import type { TeosClient } from './teos-client.js';
import type { MisbehaviorProof } from './teos-errors.js';
import type { TowerAddress } from './tower-uri.js';

/** How a `KeptTower` stands, by its latest answers. */
export interface KeptTowerStatus {
  /** As for `BackupClient`, except that only a misbehaving tower is given up. */
  state: 'reachable' | 'retrying' | 'idle' | 'misbehaving';
  /** Why the last attempt failed, if it did. */
  lastError?: string | undefined;
  /** False if the subscription has run out by our height, or the tower denies it. */
  isSubscribed: boolean;
  /** What is left of the subscription. */
  availableSlots: number;
  /** A block height. */
  subscriptionExpiry: number;
  /** The latest signed receipt of a registration. */
  registration?: SignedRegistration | undefined;
  /** The appointments that it has signed for, and is not known to have lost. */
  held: number;
  /** Those that it is still owed. */
  pending: number;
  /** Those that it has refused. They are offered again once a day, and on `retry`. */
  refused: number;
}

/** A teos tower that a `PenaltyKeeper` supplies. */
export interface KeptTower {
  /** Its public key, in hex. */
  readonly id: string;
  /** Where it is dialled. */
  readonly address: TowerAddress;
  /** It dials nothing. */
  status(): Promise<KeptTowerStatus>;
  /**
   * Sends what is pending and asks the tower what it holds, now. Resolves to true once `coverage` agrees with
   * its answer, and to false on a failure or after `waitMs`.
   */
  confirm(waitMs: number): Promise<boolean>;
  /** Wakes it from any state, and offers it what it has refused. It does not wait for the tower. */
  retry(): Promise<void>;
  /** Read from the disk as they are asked for. */
  appointments(status: 'pending' | 'refused'): AsyncIterable<Appointment>;
  /** For what it holds, or for one locator in hex. Of several for one locator, the last is current. */
  receipts(locator?: string): AsyncIterable<{ locator: string; receipt: SignedAppointmentReceipt }>;
  /** The latest receipt that it signed with a wrong key. */
  proof(): Promise<MisbehaviorProof | undefined>;
  /** For asking it directly. */
  client(): Promise<TeosClient>;
}
