import { expect, test } from 'vitest';
import { addressFilter } from '../../src/common/address-filter.js';
import { parseAddress } from '../../src/common/address.js';
import { Cleanup } from '../../src/common/cleanup.js';
import { printable } from '../../src/common/text.js';
import { TokenBucket } from '../../src/common/token-bucket.js';
import { Troubles } from '../../src/common/troubles.js';
import { recordingLogger } from '../support/services.js';

test.each([
  ['tower.example', 'tower.example', 9911],
  ['127.0.0.1:1', '127.0.0.1', 1],
  [':2', '', 2],
  ['3', '', 3],
  ['::1', '::1', 9911],
  ['[::1]', '::1', 9911],
  ['[::]:4', '::', 4],
])('%s is an address', (text, host, port) => {
  expect(parseAddress(text, 9911)).toEqual({ host, port });
});

test.each(['', 'a b', 'host:', 'host:65536', '[nope]:1', 'http://host'])('%j is no address', (text) => {
  expect(() => parseAddress(text, 9911)).toThrow(JSON.stringify(text));
});

test('an IPv4 rule covers the form in which a dual-stack listener sees the address', () => {
  const isAllowed = addressFilter(['192.0.2.0/24', '2001:db8::/32'], ['192.0.2.7']);
  const peers = ['::ffff:192.0.2.1', '::ffff:192.0.2.7', '2001:db8::1', '198.51.100.1'];
  expect(peers.map(isAllowed)).toEqual([true, false, true, false]);
  expect(() => addressFilter(['192.0.2.0/33'], [])).toThrow('192.0.2.0/33');
});

test('a token bucket refills at its rate, up to a minute of it', () => {
  let now = 0;
  const bucket = new TokenBucket(2, () => now);
  const takeThree = () => [bucket.take(), bucket.take(), bucket.take()];
  expect(takeThree()).toEqual([true, true, false]);
  now += 30_000;
  expect(takeThree()).toEqual([true, false, false]);
  now += 600_000;
  expect(takeThree()).toEqual([true, true, false]);
});

test('outside text cannot break a line or drive a terminal', () => {
  expect(printable('é\n\x1b[2J\u202e')).toBe('é\\u000a\\u001b[2J\\u202e');
});

test('a trouble is logged when it starts and when it ends', () => {
  const { log, lines } = recordingLogger();
  const troubles = new Troubles(log);
  for (let count = 0; count < 100; count++) troubles.raise('disk', 'critical', `full ${count}`);
  expect(troubles.list()).toMatchObject([{ message: 'full 99' }]);
  troubles.clear('disk');
  troubles.clear('disk');
  expect(lines.map(({ msg }) => msg)).toEqual(['full 0', 'resolved: full 99']);
});

test('cleanup runs backwards, once, and past a failure', async () => {
  const cleanup = new Cleanup();
  const steps = [];
  cleanup.add(async () => void steps.push('first'));
  cleanup.add(() => Promise.reject(new Error('broken')));
  cleanup.add(async () => void steps.push('last'));
  await expect(Promise.all([cleanup.run(), cleanup.run()])).rejects.toMatchObject({
    errors: [{ message: 'broken' }],
  });
  expect(steps).toEqual(['last', 'first']);
});
