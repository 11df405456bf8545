import { describe, expect, it } from 'vitest';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { readWitness } from '../../wire/witness.js';
import { commitment } from '../support/penalties.js';

const spenderOf = (witness) => readWitness(witness)?.spender ?? 'unknown';
const hex = (text) => Buffer.from(text, 'hex');
const signature = Buffer.alloc(64, 7);

describe.each([2, 6, 10, 26])('blob type %i', (blobType) => {
  it("takes both inputs of a penalty for the victim's", () => {
    const { inputs } = makeRevokedState({ blobType }).justice;
    expect(inputs.map(({ witness }) => spenderOf(witness))).toEqual(['victim', 'victim']);
  });
});

it.each([1, 16, 17, 144, 2016, 40_000])(
  "takes the delayed branch for the cheater's, at a delay of %i",
  (csvDelay) => {
    const [{ witness }] = makeRevokedState({ csvDelay, outputs: 'toLocal' }).justice.inputs;
    expect(spenderOf([witness[0], Buffer.alloc(0), witness[2]])).toBe('cheater');
  },
);

it.each([
  ['staging', 'ac029000b275'],
  ['final', 'ad029000b2'],
])("takes the %s taproot delay leaf for the cheater's", (_name, tail) => {
  const control = Buffer.alloc(65, 0xc1);
  expect(spenderOf([signature, hex(`20${'11'.repeat(32)}${tail}`), control])).toBe('cheater');
  expect(spenderOf([signature, hex(`20${'11'.repeat(32)}${tail}`), control, hex('5001')])).toBe('cheater');
});

it('knows the revocation branch of an HTLC, and guesses at nothing else', () => {
  const { script: htlc, selector: revocationKey } = commitment({ htlcs: 1 }).paths[1];
  expect(spenderOf([signature, revocationKey, htlc])).toBe('victim');
  expect(spenderOf([signature, Buffer.alloc(33, 2), htlc])).toBe('unknown');
  for (const witness of [[signature, Buffer.alloc(32), htlc], [signature], [], [signature, hex('51')]]) {
    expect(spenderOf(witness)).toBe('unknown');
  }
});
