import fc from 'fast-check';
import { expect, it } from 'vitest';
import { HexResultReader } from '../../../src/chain/rpc/reply-readers.js';

function read(text, chunkSize, replyBytes) {
  const reader = new HexResultReader();
  reader.expect(replyBytes);
  for (let at = 0; at < text.length; at += chunkSize)
    reader.push(Buffer.from(text.slice(at, at + chunkSize)));
  return reader;
}

it('decodes a result split at any byte, wherever it stands in the reply', () => {
  const inputs = [fc.uint8Array({ maxLength: 60 }), fc.integer({ min: 1, max: 40 }), fc.boolean()];
  const property = fc.property(...inputs, (bytes, chunkSize, isBtcd) => {
    const result = Buffer.from(bytes).toString('hex');
    const reply = isBtcd ? { jsonrpc: '1.0', result, error: null } : { result, error: null, id: 1 };
    const text = JSON.stringify(reply, null, isBtcd ? 1 : 0);
    const reader = read(text, chunkSize, isBtcd ? undefined : text.length);
    expect(reader.bytes()).toEqual(Buffer.from(bytes));
    expect(JSON.parse(reader.text())).toEqual({ ...reply, result: '' });
  });
  fc.assert(property, { seed: 9911 });
});

it('leaves an error as it is', () => {
  const text = JSON.stringify({ result: null, error: { code: -1, message: 'no "result":"here"' } });
  expect(read(text, 7, text.length).text()).toBe(text);
});

it.each([7, 5000])('stops looking for a result after a kilobyte, in chunks of %i', (chunkSize) => {
  const text = JSON.stringify({ padding: 'x'.repeat(1024), result: 'abcd' });
  const reader = read(text, chunkSize, text.length);
  expect([reader.text(), reader.bytes().length]).toEqual([text, 0]);
});
