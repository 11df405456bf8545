// The bodies of the four POST routes, decoded with no I/O. Only a Refusal is ever thrown.
import { curve, PUBLIC_KEY_SIZE } from '../../wire/curve.js';
import { LOCATOR_SIZE, type Dialect } from '../../wire/teos.js';
import { Refusal, type Reason } from './refusal.js';

export const ROUTES = ['register', 'add_appointment', 'get_appointment', 'get_subscription_info'] as const;

export type Route = (typeof ROUTES)[number];

export const MAX_U32 = 0xffff_ffff;
/** 200 slots: any transaction that a node would relay fits. */
export const MAX_BLOB_SIZE = 409_600;
/** A request has six at most. A body full of brackets would take thirty times its size to parse. */
const MOST_VALUES = 1000;

export interface RegisterRequest {
  route: 'register';
  dialect: Dialect;
  userId: Buffer;
}

export interface AddAppointmentRequest {
  route: 'add_appointment';
  appointment: { locator: Buffer; encryptedBlob: Buffer; toSelfDelay: number };
  signature: string;
}

export interface GetAppointmentRequest {
  route: 'get_appointment';
  locator: Buffer;
  /** In the case in which it was sent, which python's clients sign. */
  locatorText: string;
  signature: string;
}

export interface GetSubscriptionInfoRequest {
  route: 'get_subscription_info';
  signature: string;
}

export type TeosRequest =
  RegisterRequest | AddAppointmentRequest | GetAppointmentRequest | GetSubscriptionInfoRequest;

type Fields = Record<string, unknown>;

const isObject = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function fault(reason: Reason, field: string, complaint: string): Refusal {
  const dialect = field === 'public_key' ? 'python' : field === 'user_id' ? 'rust' : undefined;
  return new Refusal(reason, `${field} ${complaint}`, { field, dialect });
}

function present(fields: Fields, name: string): unknown {
  if (fields[name] === undefined) throw fault('missing', name, 'is missing');
  return fields[name];
}

function text(fields: Fields, name: string): string {
  const value = present(fields, name);
  if (typeof value !== 'string') throw fault('wrongType', name, 'must be a string');
  if (value === '') throw fault('empty', name, 'is empty');
  return value;
}

function bytes(fields: Fields, name: string, size?: number): Buffer {
  const hex = text(fields, name);
  if (hex.length % 2 === 1 || /[^0-9a-f]/i.test(hex)) {
    throw fault('wrongFormat', name, 'must be an even number of hex digits');
  }
  if (size !== undefined && hex.length !== 2 * size) {
    throw fault('wrongSize', name, `must be ${size} bytes, not ${hex.length / 2}`);
  }
  return Buffer.from(hex, 'hex');
}

function u32(fields: Fields, name: string): number {
  const value = present(fields, name);
  if (typeof value !== 'number' || !Number.isInteger(value)) {
    throw fault('wrongType', name, 'must be a whole number');
  }
  if (value < 0) throw fault('negative', name, 'must not be negative');
  if (value > MAX_U32) throw fault('tooBig', name, `must be at most ${MAX_U32}`);
  return value;
}

/** Counts within strings too, where no client puts these characters. */
function hasTooManyValues(body: Buffer): boolean {
  let count = 0;
  for (const mark of '{[,') {
    for (let at = body.indexOf(mark); at >= 0; at = body.indexOf(mark, at + 1)) {
      if (++count > MOST_VALUES) return true;
    }
  }
  return false;
}

function parseObject(body: Buffer): Fields {
  if (hasTooManyValues(body))
    throw new Refusal('notJson', `the body has more than ${MOST_VALUES} JSON values`);
  let value: unknown;
  try {
    value = JSON.parse(body.toString());
  } catch {
    throw new Refusal('notJson', 'the body is not JSON');
  }
  if (!isObject(value)) throw new Refusal('notAnObject', 'the body must be a JSON object');
  return value;
}

function decodeRegister(fields: Fields, guess: Dialect): RegisterRequest {
  const dialect = 'user_id' in fields ? 'rust' : 'public_key' in fields ? 'python' : guess;
  const name = dialect === 'rust' ? 'user_id' : 'public_key';
  const userId = bytes(fields, name, PUBLIC_KEY_SIZE);
  if (!curve.isPublicKey(userId)) throw fault('wrongFormat', name, 'is not a compressed public key');
  return { route: 'register', dialect, userId };
}

function decodeAppointment(fields: Fields): AddAppointmentRequest['appointment'] {
  const appointment = fields.appointment ?? undefined;
  if (appointment === undefined) throw fault('missing', 'appointment', 'is missing');
  if (!isObject(appointment)) throw fault('wrongType', 'appointment', 'must be an object');
  const locator = bytes(appointment, 'locator', LOCATOR_SIZE);
  const encryptedBlob = bytes(appointment, 'encrypted_blob');
  if (encryptedBlob.length > MAX_BLOB_SIZE) {
    throw fault('tooLarge', 'encrypted_blob', `must be at most ${MAX_BLOB_SIZE} bytes`);
  }
  return { locator, encryptedBlob, toSelfDelay: u32(appointment, 'to_self_delay') };
}

function decodeGetAppointment(fields: Fields): GetAppointmentRequest {
  try {
    const locator = bytes(fields, 'locator', LOCATOR_SIZE);
    const [locatorText, signature] = [text(fields, 'locator'), text(fields, 'signature')];
    return { route: 'get_appointment', locator, locatorText, signature };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw error.with({ locator: typeof fields.locator === 'string' ? fields.locator : null });
  }
}

/** `guess` is the dialect of a registration that has neither dialect's field. Unknown fields are ignored. */
export function decodeRequest(route: Route, body: Buffer, guess: Dialect = 'rust'): TeosRequest {
  const fields = parseObject(body);
  switch (route) {
    case 'register':
      return decodeRegister(fields, guess);
    case 'add_appointment':
      return { route, appointment: decodeAppointment(fields), signature: text(fields, 'signature') };
    case 'get_appointment':
      return decodeGetAppointment(fields);
    case 'get_subscription_info':
      return { route, signature: text(fields, 'signature') };
  }
}
