import { expect, test } from 'vitest';
import { formatTowerUri, parseTowerUri } from '../../src/client/tower-uri.js';

const KEY = '0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798';

test.each([
  [`${KEY}@tower.example:1234`, 'tower.example:1234'],
  [` ${KEY.toUpperCase()}@tower.example\r\n`, 'tower.example:9911'],
  [`${KEY}@[::1]:7`, '[::1]:7'],
  [`${KEY}@::1`, '[::1]:9911'],
  [`${KEY}@http://tower.example:9814/`, 'tower.example:9814'],
  [`${KEY}@https://tower.example`, 'https://tower.example:443'],
])('reads %j', (uri, place) => {
  expect(formatTowerUri(parseTowerUri(uri))).toBe(`${KEY}@${place}`);
});

test.each([
  [KEY, 'it needs a key, an @ and a host'],
  [`${KEY.slice(2)}@host`, '66 hex digits'],
  [`05${KEY.slice(2)}@host`, 'not a valid public key'],
  [`${KEY}@:9911`, 'the host is missing'],
  [`${KEY}@host:0`, 'the port cannot be 0'],
  [`${KEY}@host:65536`, 'above 65535'],
  [`${KEY}@host/path`, 'not an address'],
  [`${KEY}@${'a'.repeat(300)}`, 'too long'],
])('refuses %j', (uri, cause) => {
  expect(() => parseTowerUri(uri)).toThrow(cause);
});
