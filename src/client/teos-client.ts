// The teos routes, with every receipt verified. It keeps nothing: `BackupClient` does that.
import * as z from 'zod';
import { keyPair, type KeyPair } from '../../wire/curve.js';
import { WireError } from '../../wire/errors.js';
import { displayHash, HASH_SIZE } from '../../wire/hash.js';
import { spentIndexes } from '../../wire/penalty-check.js';
import { recoverSigner, signMessage } from '../../wire/signed-message.js';
import {
  appointmentBytes,
  appointmentReceiptBytes,
  breachLocator,
  encryptPenalty,
  getAppointmentBytes,
  getSubscriptionInfoBytes,
  LOCATOR_SIZE,
  registrationReceiptBytes,
  type Appointment,
  type Dialect,
} from '../../wire/teos.js';
import { parseTransaction } from '../../wire/transaction.js';
import { messageOf } from '../common/errors.js';
import type { DialOptions } from './dial.js';
import { ClientError, TowerError } from './errors.js';
import { checked, hex, toHex, u32 } from './fields.js';
import { requestJson, type JsonReply } from './http.js';
import type { SignedAppointmentReceipt, SignedRegistration } from './records.js';
import { MisbehaviorError, refusal } from './teos-errors.js';
import type { TowerAddress } from './tower-uri.js';

/** For `new TeosClient`. */
export interface TeosClientOptions extends DialOptions {
  /** Its `publicKey` is the tower id, which must have signed every receipt. */
  tower: TowerAddress;
  /** 32 bytes. Its public key is the user id. */
  secretKey: Uint8Array;
  /** `rust` unless given. */
  dialect?: Dialect;
}

/** One revoked state as teos backs it up, before encryption. */
export interface Penalty {
  /** The revoked commitment's, in internal order. */
  breachTxid: Uint8Array;
  /** Signed and raw. */
  penaltyTx: Uint8Array;
  /** The blocks that the cheater must wait. */
  toSelfDelay: number;
}

/** What a teos tower says of a locator, unsigned. Bytes are in hex, and txids as a node prints them. */
export type AppointmentStatus =
  | { status: 'not_found' }
  | { status: 'being_watched'; appointment: { locator: string; encryptedBlob: string; toSelfDelay: number } }
  | {
      status: 'dispute_responded';
      appointment: { disputeTxid: string; penaltyTxid: string; penaltyRawtx: string };
    };

/** What a teos tower says of a subscription, unsigned. */
export interface SubscriptionInfo {
  /** An appointment takes one slot for each 2,048 bytes of its blob, rounded up. */
  availableSlots: number;
  /** A block height. */
  subscriptionExpiry: number;
  /** Of the user's appointments, in hex. */
  locators: string[];
}

const MAX_RECEIPT_BYTES = 64 * 1024;
/** Room for the largest transaction in hex, or for 400,000 locators. */
const MAX_QUERY_BYTES = 16 * 1024 * 1024;
const NOT_FOUND_CODE = 36;

const locator = hex(LOCATOR_SIZE);
const subscription = z.object({ available_slots: u32, subscription_expiry: u32 });
const registered = subscription.extend({ subscription_signature: z.string() });
const accepted = subscription.extend({ locator, start_block: u32, signature: z.string() });
const missing = z.union([
  z.object({ error_code: z.literal(NOT_FOUND_CODE) }),
  z.object({ status: z.literal('not_found') }),
]);
const found = z.discriminatedUnion('status', [
  z.object({
    status: z.literal('being_watched'),
    appointment: z.object({ locator, encrypted_blob: hex(), to_self_delay: u32 }),
  }),
  z.object({
    status: z.literal('dispute_responded'),
    appointment: z.object({
      dispute_txid: hex(HASH_SIZE),
      penalty_txid: hex(HASH_SIZE),
      penalty_rawtx: hex(),
    }),
  }),
]);

const malformed = (route: string, fault: string): TowerError =>
  new TowerError('request', `the tower's reply to ${route} is malformed: ${fault}`);

function expectReply<Value>(route: string, reply: JsonReply, schema: z.ZodType<Value>): Value {
  if (reply.status !== 200) throw refusal(route, reply);
  if (reply.body === undefined) throw malformed(route, 'it is not JSON');
  return checked(schema, reply.body, (fault) => malformed(route, fault));
}

/** Encrypts a penalty for a tower of this dialect. It takes any bytes; `penaltyFault` looks at them. */
export function makeAppointment(penalty: Penalty, dialect: Dialect = 'rust'): Appointment {
  return {
    locator: breachLocator(dialect, penalty.breachTxid),
    encryptedBlob: encryptPenalty(dialect, penalty.penaltyTx, penalty.breachTxid),
    toSelfDelay: checked(u32, penalty.toSelfDelay, (fault) => new ClientError(`toSelfDelay: ${fault}`)),
  };
}

/**
 * Why the penalty could never punish its breach: it is no transaction, or spends nothing of the breach.
 * Towers cannot tell until it is too late. Neither signatures nor one tower's limits are checked.
 */
export function penaltyFault({ breachTxid, penaltyTx }: Penalty): string | undefined {
  try {
    if (spentIndexes(parseTransaction(penaltyTx), breachTxid).length > 0) return undefined;
    return `the penalty spends no output of ${displayHash(breachTxid)}`;
  } catch (error) {
    if (error instanceof WireError) return `the penalty is not a transaction: ${error.message}`;
    throw error;
  }
}

/**
 * One user's requests to one teos tower. It stores nothing and never retries. A failed request rejects with a
 * `TowerError`, and a receipt by another key than the tower's with a `MisbehaviorError`.
 *
 * @example
 * ```ts
 * import { makeAppointment, parseTowerUri, TEOS_PORT, TeosClient, type Penalty } from 'bartizan/client';
 *
 * async function send(towerUri: string, secretKey: Uint8Array, penalty: Penalty): Promise<void> {
 *   const teos = new TeosClient({ tower: parseTowerUri(towerUri, TEOS_PORT), secretKey });
 *   await teos.register();
 *   const { startBlock } = await teos.addAppointment(makeAppointment(penalty));
 *   console.log(`watched from block ${startBlock}`);
 * }
 * ```
 */
export class TeosClient {
  readonly #options: TeosClientOptions;
  readonly #user: KeyPair;
  readonly #dialect: Dialect;

  constructor(options: TeosClientOptions) {
    this.#options = options;
    this.#user = keyPair(options.secretKey);
    this.#dialect = options.dialect ?? 'rust';
  }

  /** Starts a subscription, or renews it and adds slots. */
  async register(): Promise<SignedRegistration> {
    const route = '/register';
    const isRust = this.#dialect === 'rust';
    const userId = this.#user.publicKey;
    const reply = await this.#request(route, { [isRust ? 'user_id' : 'public_key']: toHex(userId) });
    const body = expectReply(route, reply, registered);
    const terms = {
      availableSlots: body.available_slots,
      subscriptionStart: isRust
        ? expectReply(route, reply, z.object({ subscription_start: u32 })).subscription_start
        : undefined,
      subscriptionExpiry: body.subscription_expiry,
    };
    const signature = body.subscription_signature;
    this.#verify(route, registrationReceiptBytes(this.#dialect, { userId, ...terms }), signature);
    return { userId: toHex(userId), ...terms, signature };
  }

  /** The appointment must be made for this client's dialect. A `SubscriptionError` calls for `register`. */
  async addAppointment(appointment: Appointment): Promise<SignedAppointmentReceipt> {
    const route = '/add_appointment';
    const userSignature = this.#sign(appointmentBytes(appointment));
    const fields = {
      locator: toHex(appointment.locator),
      encrypted_blob: toHex(appointment.encryptedBlob),
      to_self_delay: appointment.toSelfDelay,
    };
    const reply = await this.#request(route, { appointment: fields, signature: userSignature });
    const body = expectReply(route, reply, accepted);
    if (body.locator !== fields.locator) throw malformed(route, 'it is for another locator');
    const receipt = { userSignature, startBlock: body.start_block };
    this.#verify(route, appointmentReceiptBytes(this.#dialect, receipt), body.signature, fields.locator);
    return {
      ...receipt,
      signature: body.signature,
      availableSlots: body.available_slots,
      subscriptionExpiry: body.subscription_expiry,
    };
  }

  /** Asks for the appointment with this 16-byte locator. An unknown one is no error, but `not_found`. */
  async getAppointment(wanted: Uint8Array): Promise<AppointmentStatus> {
    const route = '/get_appointment';
    const request = { locator: toHex(wanted), signature: this.#sign(getAppointmentBytes(wanted)) };
    const reply = await this.#request(route, request, MAX_QUERY_BYTES);
    if (missing.safeParse(reply.body).success) return { status: 'not_found' };
    const { status, appointment } = expectReply(route, reply, found);
    if (status === 'dispute_responded') {
      const { dispute_txid: disputeTxid, penalty_txid: penaltyTxid } = appointment;
      return { status, appointment: { disputeTxid, penaltyTxid, penaltyRawtx: appointment.penalty_rawtx } };
    }
    if (appointment.locator !== request.locator) throw malformed(route, 'it is for another locator');
    const { encrypted_blob: encryptedBlob, to_self_delay: toSelfDelay } = appointment;
    return { status, appointment: { locator: appointment.locator, encryptedBlob, toSelfDelay } };
  }

  /**
   * Rejects with a `SubscriptionError` if the tower does not know the user. A reply of more than `maxBytes`,
   * 16 MiB unless given, is a `TowerError`; a locator takes 35.
   */
  async getSubscriptionInfo(maxBytes = MAX_QUERY_BYTES): Promise<SubscriptionInfo> {
    const route = '/get_subscription_info';
    const signature = this.#sign(getSubscriptionInfoBytes());
    const reply = await this.#request(route, { signature }, maxBytes);
    const body = expectReply(route, reply, subscription);
    const list = z.array(locator);
    const locators =
      this.#dialect === 'rust'
        ? expectReply(route, reply, z.object({ locators: list })).locators
        : expectReply(route, reply, z.object({ appointments: list })).appointments;
    return { availableSlots: body.available_slots, subscriptionExpiry: body.subscription_expiry, locators };
  }

  /** Resolves if the tower answers. python-teos, and rust-teos up to v0.2.0, lack this route. */
  async ping(): Promise<void> {
    const reply = await this.#request('/ping');
    if (reply.status !== 200) throw refusal('/ping', reply);
  }

  #request(route: string, body?: object, maxReplyBytes = MAX_RECEIPT_BYTES): Promise<JsonReply> {
    // A signed request does not show its dialect, and this user id may be registered in both.
    const userAgent = `teos-dialect/${this.#dialect}`;
    return requestJson(this.#options.tower, route, body, { ...this.#options, maxReplyBytes, userAgent });
  }

  #sign(message: Buffer): string {
    return signMessage(message, this.#user.secretKey);
  }

  #verify(route: string, signed: Buffer, signature: string, forLocator?: string): void {
    let signer: Buffer;
    try {
      signer = recoverSigner(signed, signature);
    } catch (error) {
      throw malformed(route, messageOf(error));
    }
    const { publicKey } = this.#options.tower;
    if (signer.equals(publicKey)) return;
    throw new MisbehaviorError({
      towerId: toHex(publicKey),
      dialect: this.#dialect,
      locator: forLocator,
      signedBytes: toHex(signed),
      signature,
      recoveredId: toHex(signer),
    });
  }
}
