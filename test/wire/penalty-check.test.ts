import { randomBytes } from 'node:crypto';
import { Transaction as TheirTransaction } from '@scure/btc-signer';
import { describe, expect, it } from 'vitest';
import { makeRevokedState } from '../../src/demo/revoked-state.js';
import { checkPenalty, checkPenaltyInSteps, parsePenalty, penaltyFee } from '../../wire/penalty-check.js';
import { outlineTransaction } from '../../wire/transaction-outline.js';
import { parseTransaction } from '../../wire/transaction.js';
import vectors from '../fixtures/justice.json' with { type: 'json' };
import {
  build,
  commitment,
  fanOut,
  signedSpend,
  tinyItemsSpend,
  unknownSpend,
} from '../support/penalties.js';

const parsed = (hex) => parseTransaction(Buffer.from(hex, 'hex'));
const funding = { txid: randomBytes(32), index: 0, value: 10n ** 8n };
const withWitness = (penalty, change, place = 0) =>
  build(
    penalty.inputs.map((input, at) => (at === place ? { ...input, witness: change(input.witness) } : input)),
    penalty.outputs,
  );
const flipped = (bytes, at) => Buffer.from(bytes.map((byte, place) => (place === at ? byte ^ 1 : byte)));

describe('a penalty that the victim signed', () => {
  it("is checked, with the delay of its script, for each of lnd's justice transactions with to_local", () => {
    const verdicts = vectors.map((each) => checkPenalty(parsed(each.justiceTx), parsed(each.breachTx)));
    expect(verdicts.filter((verdict) => 'invalid' in verdict)).toEqual([]);
    expect(verdicts.map(({ isChecked, toLocal }) => isChecked && toLocal.csvDelay)).toEqual(
      vectors.map(({ name, csvDelay }) => !name.includes('to_remote') && csvDelay),
    );
  });

  it.for([0, 6, 16, 17, 144, 2016, 65_535])('has the delay %i', (csvDelay) => {
    const { breach, penalty } = commitment({ csvDelay });
    expect(checkPenalty(penalty(), breach)).toEqual({ isChecked: true, toLocal: { index: 0, csvDelay } });
  });

  it('may sweep 966 HTLCs, and has its fee from the real amounts', () => {
    const { breach, penalty } = commitment({ htlcs: 966 });
    const sweep = parsePenalty(penalty({ fee: 123_456n }).raw);
    expect(checkPenalty(sweep, breach)).toMatchObject({ isChecked: true, toLocal: { csvDelay: 144 } });
    expect(penaltyFee(sweep, breach)).toBe(123_456n);
    const forged = withWitness(sweep, ([signature, ...rest]) => [flipped(signature, 20), ...rest], 966);
    expect(checkPenalty(forged, breach).invalid).toMatch('output 966 has a wrong signature');
  });

  it('has no known fee with an input from elsewhere', () => {
    const { breach, penalty } = commitment();
    expect(penaltyFee(build([...penalty().inputs, funding], penalty().outputs), breach)).toBeUndefined();
  });
});

describe.for([2, 6, 10, 26])('a penalty of blob type %i', (blobType) => {
  const { breach, justice } = makeRevokedState({ blobType });

  it('is invalid, and sets no clock, with a bit changed in any item of any witness', () => {
    for (const [place, { witness }] of justice.inputs.entries()) {
      for (const [item, { length }] of witness.entries()) {
        const change = (items) => items.with(item, flipped(items[item], Math.min(10, length - 1)));
        expect(checkPenalty(withWitness(justice, change, place), breach)).toEqual({
          invalid: expect.any(String),
        });
      }
    }
  });

  it('is invalid if it pays somebody else', () => {
    const diverted = build(justice.inputs, [{ ...justice.outputs[0], script: randomBytes(22) }]);
    expect(checkPenalty(diverted, breach).invalid).toMatch('wrong signature');
  });
});

describe('a script with the wrong delay', () => {
  it.for([
    [144, 720],
    [720, 144],
    [6, 5],
    [40_000, 144],
  ])('is invalid, and shows the true delay of %i behind %i', ([csvDelay, stated]) => {
    const { breach, penaltyWithDelay } = commitment({ csvDelay });
    expect(checkPenalty(penaltyWithDelay(stated), breach)).toEqual({
      invalid: expect.stringContaining(`wrong delay: ${stated} where the channel has ${csvDelay}`),
      toLocal: { index: 0, csvDelay },
    });
  });

  it('sets no clock unless the victim signed it, and is not searched for in a quick try', () => {
    const { breach, penaltyWithDelay } = commitment();
    const forged = withWitness(penaltyWithDelay(720), ([signature, ...rest]) => [
      flipped(signature, 20),
      ...rest,
    ]);
    expect(checkPenalty(forged, breach)).toEqual({ invalid: expect.stringContaining('does not fit') });
    expect(checkPenaltyInSteps(forged, breach, false).next()).toEqual({ done: true, value: undefined });
  });
});

it.for(['', '00', '80', '0080'])("takes the selector '%s' for the cheater's own sweep", (selector) => {
  const { breach, paths } = commitment();
  const sweep = signedSpend(breach, [{ ...paths[0], selector: Buffer.from(selector, 'hex') }]);
  expect(checkPenalty(sweep, breach)).toEqual({ invalid: expect.stringContaining("cheater's own sweep") });
});

it('leaves unchecked a script that it does not know, and a signature that covers a part', () => {
  const { transaction, fundings } = fanOut(funding, 2);
  expect(checkPenalty(unknownSpend(fundings), transaction)).toEqual({ isChecked: false });
  const { breach, penalty } = commitment();
  const partial = withWitness(penalty(), ([signature, ...rest]) => [
    Buffer.of(...signature.subarray(0, -1), 0x83),
    ...rest,
  ]);
  expect(checkPenalty(partial, breach)).toEqual({ isChecked: false });
});

it('refuses a penalty that does not fit its breach', () => {
  const { transaction, fundings } = fanOut(funding, 2);
  const [first] = fundings;
  const causeOf = (penalty) => checkPenalty(penalty, transaction).invalid;
  expect(causeOf(unknownSpend([funding]))).toMatch('does not spend the breach');
  expect(causeOf(unknownSpend([{ ...first, index: 2 ** 32 - 1 }]))).toMatch('does not have');
  expect(causeOf(unknownSpend([first, first]))).toMatch('twice');
  expect(causeOf(unknownSpend([first], -1n))).toMatch('pays out more');
  expect(causeOf(unknownSpend([first, funding], -(2n ** 63n)))).toMatch('pays out more');
  expect(causeOf(build([first], [{ value: 1n, script: randomBytes(22) }]))).toMatch('does not fit');
});

it('refuses what is past a limit, and names the limit', () => {
  expect(parsePenalty(unknownSpend(fanOut(funding, 1000).fundings).raw).inputs).toHaveLength(1000);
  expect(() => parsePenalty(unknownSpend(fanOut(funding, 1001).fundings).raw)).toThrow(
    '1001 inputs, and the limit is 1000',
  );
  expect(() => parsePenalty(fanOut(funding, 1001).transaction.raw)).toThrow('1001 outputs');
  expect(() => parsePenalty(tinyItemsSpend(funding.txid, 204_700))).toThrow('204700 witness items');
});

it('outlines a transaction as another library reads it', () => {
  for (const { justiceTx } of vectors) {
    const raw = Buffer.from(justiceTx, 'hex');
    const theirs = TheirTransaction.fromRaw(raw, { allowUnknownInputs: true, allowUnknownOutputs: true });
    const outline = outlineTransaction(raw);
    expect(outline).toMatchObject({ inputCount: theirs.inputsLength, outputCount: theirs.outputsLength });
    expect(outline.stripped()).toEqual(Buffer.from(theirs.toBytes(true, false)));
    const last = theirs.inputsLength - 1;
    expect(outline.witnessTail(last, 2)).toEqual(
      theirs
        .getInput(last)
        .finalScriptWitness.slice(-2)
        .map((item) => Buffer.from(item)),
    );
  }
});
