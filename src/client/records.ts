// The stored format, version 1. Bytes are in hex, and times in ISO 8601.
import * as z from 'zod';
import { blobSize, HINT_SIZE } from '../../wire/blob.js';
import { PUBLIC_KEY_SIZE, SECRET_KEY_SIZE } from '../../wire/curve.js';
import { DIALECTS, LOCATOR_SIZE } from '../../wire/teos.js';
import { hex, u16, u32 } from './fields.js';
import { policySchema, termsSchema } from './wtwire-session.js';

export const FORMAT_VERSION = 1;

const time = z.iso.datetime();
const route = { uri: z.string(), socksProxy: z.object({ host: z.string(), port: u16.min(1) }).optional() };

export const towerRecord = z.discriminatedUnion('protocol', [
  z.object({ protocol: z.literal('teos'), ...route, dialect: z.enum(DIALECTS) }),
  z.object({ protocol: z.literal('wtwire'), ...route, maxUpdates: policySchema.shape.maxUpdates }),
]);
export type TowerRecord = z.infer<typeof towerRecord>;

export type TowerHealth = {
  /** A `failed` or `misbehaving` tower is not tried again until `retry`, `register` or `openSession`. */
  state: 'reachable' | 'retrying' | 'idle' | 'failed' | 'misbehaving';
  /** In a row, since the tower was last reached or woken. */
  failures: number;
  /** ISO 8601, in UTC. */
  failingSince?: string | undefined;
  /** ISO 8601, in UTC. */
  lastFailureAt?: string | undefined;
  lastError?: string | undefined;
  /** ISO 8601, in UTC. Only while it is `retrying` or `idle`. */
  nextAttemptAt?: string | undefined;
};
export const healthRecord: z.ZodType<TowerHealth> = z.object({
  state: z.enum(['reachable', 'retrying', 'idle', 'failed', 'misbehaving']),
  failures: u32,
  failingSince: time.optional(),
  lastFailureAt: time.optional(),
  lastError: z.string().optional(),
  nextAttemptAt: time.optional(),
});

export const appointmentRecord = z.object({
  locator: hex(LOCATOR_SIZE),
  encryptedBlob: hex(),
  toSelfDelay: u32,
});
export type StoredAppointment = z.infer<typeof appointmentRecord>;

export const updateRecord = termsSchema
  .extend({ hint: hex(HINT_SIZE), blob: hex() })
  .refine(({ blob, blobType }) => blob.length === 2 * blobSize(blobType), {
    path: ['blob'],
    message: 'has the wrong size for its blob type',
  });
export type StoredUpdate = z.infer<typeof updateRecord>;

/** A teos subscription, with the tower's signature verified. */
export type SignedRegistration = {
  /** The user's public key, in hex. */
  userId: string;
  /** An appointment takes one slot for each 2,048 bytes of its blob, rounded up. */
  availableSlots: number;
  /** A block height. In the rust dialect only. */
  subscriptionStart?: number | undefined;
  /** A block height. */
  subscriptionExpiry: number;
  /** The tower's, of `registrationReceiptBytes`, in z-base-32. */
  signature: string;
};
export const registrationRecord: z.ZodType<SignedRegistration> = z.object({
  userId: hex(PUBLIC_KEY_SIZE),
  availableSlots: u32,
  subscriptionStart: u32.optional(),
  subscriptionExpiry: u32,
  signature: z.string(),
});

/** A teos tower's word that it took an appointment, with its signature verified. */
export type SignedAppointmentReceipt = {
  /** The user's signature of the appointment, in z-base-32. */
  userSignature: string;
  /** The height from which the tower watches. */
  startBlock: number;
  /** The tower's, of the two fields above, in z-base-32. */
  signature: string;
  /** What is left after this appointment. It is not signed. */
  availableSlots: number;
  /** A block height. It is not signed. */
  subscriptionExpiry: number;
};
export const appointmentReceiptRecord: z.ZodType<SignedAppointmentReceipt> = z.object({
  userSignature: z.string(),
  startBlock: u32,
  signature: z.string(),
  availableSlots: u32,
  subscriptionExpiry: u32,
});

/** wtwire towers sign nothing: this only says where an update went. */
export const updateReceiptRecord = z.object({ sessionId: hex(PUBLIC_KEY_SIZE), seq: u16 });
export type UpdateReceipt = z.infer<typeof updateReceiptRecord>;

export const sessionRecord = policySchema.extend({
  secretKey: hex(SECRET_KEY_SIZE),
  state: z.enum(['opening', 'open', 'broken']),
  /** The last sequence number given out, and the backup that it is bound to. */
  bound: z.object({ seq: u16, backupId: z.string() }).optional(),
  /** The last sequence number that the tower has accepted. */
  applied: u16,
  lastError: z.string().optional(),
});
export type SessionRecord = z.infer<typeof sessionRecord>;

export const proofRecord = z.object({
  towerId: hex(PUBLIC_KEY_SIZE),
  dialect: z.enum(DIALECTS),
  locator: hex(LOCATOR_SIZE).optional(),
  signedBytes: hex(),
  signature: z.string(),
  recoveredId: hex(PUBLIC_KEY_SIZE),
});
