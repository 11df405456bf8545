import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseLoosely, splitObjects } from '../../src/cln/json-stream.js';
import { countRevoked } from '../../src/cln/static-backup.js';
import { backupEntry } from './world.js';

test('objects come out whole, wherever their bytes are cut', async () => {
  const text = fc.string({ unit: fc.constantFrom('{', '}', '"', '\\', '\n', 'é', '😀') });
  const objects = fc.array(fc.record({ text, inner: fc.dictionary(text, fc.array(text)) }), { maxLength: 4 });
  const property = fc.asyncProperty(objects, fc.integer({ min: 1, max: 40 }), async (sent, size) => {
    const bytes = Buffer.from(sent.map((each) => JSON.stringify(each, null, '\n')).join('\n\n'));
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
      bytes.subarray(at * size, (at + 1) * size),
    );
    const received = [];
    for await (const each of splitObjects(Readable.from(chunks, { objectMode: false })))
      received.push(parseLoosely(each));
    expect(received).toEqual(sent);
  });
  await fc.assert(property, { seed: 18 });
});

test('the words that lightning-cli leaves unquoted are strings', () => {
  const [zeros, digits] = ['0'.repeat(32), '1'.repeat(32)];
  const text = `{"params": [127.0.0.1, 9814, ${zeros}, ${digits}, null, "a 1.2.3"]}`;
  expect(parseLoosely(text)).toEqual({ params: ['127.0.0.1', 9814, zeros, digits, null, 'a 1.2.3'] });
});

const ID = 'ab'.repeat(32);

test.each([
  ['IPv4', '017f000001', 0],
  ['IPv6', `02${'00'.repeat(16)}`, 1],
  ['Tor', `04${'11'.repeat(35)}`, 1_000_000],
  ['a name', '0503616263', 2 ** 47],
])("a count is read past the peer's address: %s", (_, address, count) => {
  expect(countRevoked([backupEntry(ID, count, address)])).toEqual(new Map([[ID, count]]));
});

test('an entry in another form gives no count', () => {
  const entry = backupEntry(ID, 5);
  const others = ['', 'zz', entry.slice(0, -2), `${entry}00`, backupEntry(ID, 5, '00017f000001')];
  expect(countRevoked(others)).toEqual(new Map());
});
