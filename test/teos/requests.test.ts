import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Refusal, refusalReply } from '../../src/teos/refusal.js';
import { decodeRequest, ROUTES } from '../../src/teos/requests.js';

const APPOINTMENT = { locator: 'ab'.repeat(16), encrypted_blob: 'Cd', to_self_delay: 42 };
const add = (fields) => ['add_appointment', { appointment: { ...APPOINTMENT, ...fields }, signature: 's' }];

function replyTo([route, body], dialect) {
  try {
    return decodeRequest(route, Buffer.from(typeof body === 'string' ? body : JSON.stringify(body)), dialect);
  } catch (error) {
    return refusalReply(error, dialect).body;
  }
}

test.for([
  ['no JSON', ['add_appointment', '{'], 6, -65, 'JSON'],
  ['deep nesting', ['register', `{"a":${'['.repeat(1000)}${']'.repeat(1000)}}`], 6, -65, '1000 JSON values'],
  ['countless values', ['register', { a: Array(1000).fill(0) }], 6, -65, '1000 JSON values'],
  ['no object', ['register', '7'], 3, -65, 'object'],
  ['no appointment', ['add_appointment', { signature: 's' }], 1, -1, 'appointment'],
  ['an appointment as text', ['add_appointment', { appointment: 'x', signature: 's' }], 3, -7, 'appointment'],
  ['no signature', ['add_appointment', { appointment: APPOINTMENT }], 1, -8, 'signature'],
  ['an empty signature', ['get_subscription_info', { signature: '' }], 2, -8, 'signature'],
  ['no locator', add({ locator: undefined }), 1, -1, 'locator'],
  ['an empty locator', add({ locator: '' }), 2, -3, 'locator'],
  ['a locator as a number', add({ locator: 1 }), 3, -2, 'locator'],
  ['a short locator', add({ locator: 'ab' }), 4, -3, 'locator'],
  ['a locator that is not hex', add({ locator: 'zz'.repeat(16) }), 5, -4, 'locator'],
  ['an empty blob', add({ encrypted_blob: '' }), 2, -4, 'encrypted_blob'],
  ['half a byte', add({ encrypted_blob: 'abc' }), 5, -4, 'encrypted_blob'],
  ['too large a blob', add({ encrypted_blob: '00'.repeat(409_601) }), 34, -6, '409600'],
  ['a delay as text', add({ to_self_delay: '42' }), 3, -2, 'to_self_delay'],
  ['a fractional delay', add({ to_self_delay: 1.5 }), 3, -2, 'to_self_delay'],
  ['a negative delay', add({ to_self_delay: -1 }), 6, -5, 'to_self_delay'],
  ['a delay of 33 bits', add({ to_self_delay: 2 ** 32 }), 6, -6, 'to_self_delay'],
  ['no user', ['register', {}], 1, -33, 'missing'],
  ['a short user_id', ['register', { user_id: '02' }], 4, 4, 'user_id'],
  ['a user_id off the curve', ['register', { user_id: `02${'00'.repeat(32)}` }], 5, 5, 'user_id'],
  ['a short public_key', ['register', { public_key: '02' }], -34, -34, 'public_key'],
])('%s has the code of each dialect, and is named', ([, request, rust, python, named]) => {
  const error = expect.stringContaining(named);
  expect(replyTo(request, 'rust')).toEqual({ error, error_code: rust });
  expect(replyTo(request, 'python')).toEqual({ error, error_code: python });
});

test("a bad locator in a query is python's not_found", () => {
  const request = ['get_appointment', { locator: 'ab', signature: 's' }];
  expect(replyTo(request, 'rust').error_code).toBe(4);
  expect(replyTo(request, 'python')).toEqual({ locator: 'ab', status: 'not_found' });
});

test('hex may be in either case, and unknown fields are ignored', () => {
  expect(replyTo(add({ later: true }), 'rust').appointment).toEqual({
    locator: Buffer.alloc(16, 0xab),
    encryptedBlob: Buffer.from([0xcd]),
    toSelfDelay: 42,
  });
});

test('any value in any field gives a request or a Refusal', () => {
  const fields = (names, value) => fc.dictionary(fc.constantFrom(...names), value);
  const value = fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.constantFrom(...Object.values(APPOINTMENT)));
  const body = fields(
    ['user_id', 'public_key', 'locator', 'signature', 'appointment'],
    fc.oneof(value, fields(Object.keys(APPOINTMENT), value)),
  );
  fc.assert(
    fc.property(fc.constantFrom(...ROUTES), body, (route, sent) => {
      try {
        decodeRequest(route, Buffer.from(JSON.stringify(sent)));
      } catch (error) {
        expect(error).toBeInstanceOf(Refusal);
      }
    }),
    { seed: 9814, numRuns: 300 },
  );
});
