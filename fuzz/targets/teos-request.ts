// Any bytes as the body of a teos request. What decodes must be fit to sign, and a refusal fit to send.
import assert from 'node:assert/strict';
import { Refusal, refusalReply } from '../../src/teos/refusal.js';
import { decodeRequest, MAX_BLOB_SIZE, ROUTES } from '../../src/teos/requests.js';
import { curve } from '../../wire/curve.js';
import { appointmentBytes, DIALECTS, getAppointmentBytes } from '../../wire/teos.js';
import { times } from '../large-transactions.js';
import { metered } from '../meter.js';
import type { Target } from '../target.js';

const userId = curve.publicKey(Buffer.alloc(32, 1)).toString('hex');
const [locator, signature] = ['aB'.repeat(16), 'd'.repeat(104)];
const BODIES = [
  [0, { user_id: userId }],
  [0, { public_key: userId, unknown: [null, true, -1.5e3, {}] }],
  [1, { appointment: { locator, encrypted_blob: 'deadbeef', to_self_delay: 42 }, signature }],
  [2, { locator, signature }],
  [3, { signature }],
] as const;

const ROOM = 2 * MAX_BLOB_SIZE;

function largeBodies(): string[] {
  const appointment = { locator, encrypted_blob: 'ab'.repeat(MAX_BLOB_SIZE), to_self_delay: 42 };
  return [
    JSON.stringify({ appointment, signature }),
    JSON.stringify({ appointment: { ...appointment, encrypted_blob: '"'.repeat(ROOM / 2) }, signature }),
    `{"a":${'['.repeat(ROOM / 2)}${']'.repeat(ROOM / 2)}}`,
    `{"a":[${'{},'.repeat(ROOM / 3)}0]}`,
    `{${times(ROOM / 11, (index) => `"k${index}":0`).join()}}`,
    `{"a":[${times(ROOM / 13, (index) => `{"k${index}":0}`).join()}]}`,
    `{"a":${'9'.repeat(ROOM)}}`,
  ];
}

/** The first byte picks the route and the guessed dialect. */
export const target: Target = {
  seeds: BODIES.map(([route, body]) => Buffer.from([2 * route, ...Buffer.from(JSON.stringify(body))])),
  maxSize: 1024,
  large: { maxSize: ROOM + 1024, inputs: () => largeBodies().map((body) => Buffer.from(`\x02${body}`)) },
  run(input) {
    const first = input[0] ?? 0;
    const guess = DIALECTS[first & 1];
    try {
      const request = metered(() =>
        decodeRequest(ROUTES[(first >> 1) % ROUTES.length], input.subarray(1), guess),
      );
      if (request.route === 'register') assert(curve.isPublicKey(request.userId));
      if (request.route === 'add_appointment') appointmentBytes(request.appointment);
      if (request.route === 'get_appointment') getAppointmentBytes(request.locatorText);
      return true;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const { status } = refusalReply(error, guess);
      assert(status >= 400 && status < 500);
      assert.match(error.message, /^[ -~]{1,200}$/);
      return false;
    }
  },
};
