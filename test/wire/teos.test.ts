import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { breachHints } from '../../wire/blob.js';
import * as wire from '../../wire/index.js';
import { decodeSignature, encodeSignature } from '../../wire/signed-message.js';
import { breachLocators } from '../../wire/teos.js';
import { bytes, check, flipBit, keyPairs } from './properties.js';
import { fromHex } from './vectors.js';

const { recoverSigner, signMessage, WireError } = wire;
const txid = wire.parseDisplayHash('d6ac4a5e61657c4c604dcde855a1db74ec6b3e54f32695d72c5e11c7761ea1b4');
const [user, tower] = ['1', '2'].map((secret) => wire.keyPair(fromHex(secret.padStart(64, '0'))));
const registration = {
  userId: user.publicKey,
  availableSlots: 10_000,
  subscriptionStart: 100,
  subscriptionExpiry: 4420,
};

const VECTORS = [
  {
    dialect: 'rust',
    locator: 'b4a11e76c7115e2cd79526f3543e6bec',
    blob: '29e0cde9a4ff8378bfcbbed8d0428b9b21ace846',
    userSignature:
      'd7857ry3a316s1p8rap5b6na1x7iixrs5j7xhbmbyyt4cq1o6p6t68tr8qbphgrm4ajy7135jqoeyfgoc7rxgnnu8jdm8c9j5ugmz7aw',
    appointmentReceipt:
      'dhoj39ja5s66e3sp1fkzbe1cfehbmp11g6ohrquwmt3jyk61ii87kfyr8m4k6or6ga3md5oskece35ro81z9dqysdqriuc6cnhr5ieic',
    registrationReceipt:
      'd76ix1b6rimztipt99qd5jo3widdjf5bn8quekwgwck7y3oehaykqfkrdxui47ubme9bqpro9ar5xet6ndrte6pqtibnq69onhqjuiis',
  },
  {
    dialect: 'python',
    locator: 'd6ac4a5e61657c4c604dcde855a1db74',
    blob: '557944125cc6b9221d9ede9bef6909792a006d1d',
    userSignature:
      'd9qft8og3ax8b8inc4m11bifwewqzpkzgaajr1wdkrtsjt88fir4s7ysmr6an19rygaj7cfj5o71wg16gy8zt85gmmpshpikdre6ekje',
    appointmentReceipt:
      'rd77ermhq3pxtue4xgdmq5fhnn6wjkxi1puu1wyxiymdrb7pn3f5yuasnqywz937ry7tkcuifwyosnf15pp9bbaxzoqfa61rsdikrndi',
    registrationReceipt:
      'dhofeza6xhs344b4hr14hkpn7cuwqhmbttw8q4k4xmwz1a7zazoekhj88ps89wnxkb4m9phuwdqjsdimsqh8ytqe8wo13kkgwukjkt4t',
  },
];

describe.for(VECTORS)('the $dialect dialect', ({ dialect, userSignature, ...vector }) => {
  const [locator, encryptedBlob] = [vector.locator, vector.blob].map(fromHex);

  test('locates and encrypts a penalty', () => {
    expect(wire.breachLocator(dialect, txid)).toEqual(locator);
    expect(wire.encryptPenalty(dialect, fromHex('deadbeef'), txid)).toEqual(encryptedBlob);
    expect(wire.decryptPenalty(dialect, encryptedBlob, txid)).toEqual(fromHex('deadbeef'));
  });

  test('opens no other blob', () => {
    const otherDialects = fromHex(VECTORS.find((other) => other.dialect !== dialect).blob);
    for (const blob of [otherDialects, flipBit(encryptedBlob, 3), Buffer.alloc(0), Buffer.alloc(15)]) {
      expect(() => wire.decryptPenalty(dialect, blob, txid)).toThrow(WireError);
    }
  });

  test('signs an appointment and both receipts', () => {
    const signed = [
      [wire.appointmentBytes({ locator, encryptedBlob, toSelfDelay: 42 }), user, userSignature],
      [
        wire.appointmentReceiptBytes(dialect, { userSignature, startBlock: 100 }),
        tower,
        vector.appointmentReceipt,
      ],
      [wire.registrationReceiptBytes(dialect, registration), tower, vector.registrationReceipt],
    ];
    for (const [message, signer, signature] of signed) {
      expect(signMessage(message, signer.secretKey)).toBe(signature);
      expect(recoverSigner(message, signature)).toEqual(signer.publicKey);
    }
  });

  test('any penalty survives a round trip', () => {
    const property = fc.property(bytes(0, 500), bytes(32), (penalty, breach) => {
      expect(wire.decryptPenalty(dialect, wire.encryptPenalty(dialect, penalty, breach), breach)).toEqual(
        penalty,
      );
    });
    check(property, 50);
  });
});

test('a signature gives its signer for its own message only', () => {
  const property = fc.property(keyPairs, bytes(1, 100), ({ secretKey, publicKey }, message) => {
    const signature = signMessage(message, secretKey);
    expect(recoverSigner(message, signature)).toEqual(publicKey);
    expect(recoverSigner(flipBit(message, 0), signature)).not.toEqual(publicKey);
  });
  check(property, 50);
});

test('any 65 bytes survive z-base-32', () => {
  check(fc.property(bytes(65), (raw) => void expect(decodeSignature(encodeSignature(raw))).toEqual(raw)));
});

test('malformed signatures are refused', () => {
  const good = VECTORS[0].userSignature;
  const withHeader = (header) => encodeSignature(Buffer.from([header, ...decodeSignature(good).subarray(1)]));
  const zeros = encodeSignature(Buffer.concat([Buffer.from([31])], 65));
  for (const bad of [
    '',
    good.slice(1),
    `${good}y`,
    `${good}\n`,
    `0${good.slice(1)}`,
    withHeader(30),
    withHeader(35),
    zeros,
  ]) {
    expect(() => recoverSigner(txid, bad)).toThrow(WireError);
  }
});

test('queries are signed as text, and a locator given as text keeps its case', () => {
  const { locator } = VECTORS[0];
  expect(`${wire.getAppointmentBytes(fromHex(locator))}`).toBe(`get appointment ${locator}`);
  expect(`${wire.getAppointmentBytes(locator.toUpperCase())}`).toBe(
    `get appointment ${locator.toUpperCase()}`,
  );
  expect(`${wire.getSubscriptionInfoBytes()}`).toBe('get subscription info');
});

test("an appointment's id is the RIPEMD-160 of its locator and user", () => {
  const locator = fromHex(VECTORS[0].locator);
  const expected = createHash('ripemd160').update(locator).update(user.publicKey).digest();
  expect(wire.appointmentId(locator, user.publicKey)).toEqual(expected);
});

test('bad fields are named', () => {
  const noStart = { ...registration, subscriptionStart: undefined };
  expect(wire.registrationReceiptBytes('python', noStart)).toHaveLength(41);
  expect(() => wire.registrationReceiptBytes('rust', noStart)).toThrow(/subscriptionStart must be/);
  expect(() => wire.breachLocator('go', txid)).toThrow(/rust or python/);
  expect(() => wire.getAppointmentBytes(txid)).toThrow(/locator must be 16 bytes/);
  const appointment = { locator: txid.subarray(16), encryptedBlob: txid, toSelfDelay: 2 ** 32 };
  expect(() => wire.appointmentBytes(appointment)).toThrow(/toSelfDelay must be/);
});

test('the hints of a whole block are those of each txid', () => {
  check(
    fc.property(fc.array(bytes(32), { maxLength: 5 }), (txids) => {
      const joined = Buffer.concat(txids);
      const locators = txids.flatMap((txid) =>
        wire.DIALECTS.map((dialect) => wire.breachLocator(dialect, txid)),
      );
      expect(breachLocators(joined)).toEqual(Buffer.concat(locators));
      expect(breachHints(joined)).toEqual(Buffer.concat(txids.map(wire.breachHint)));
    }),
  );
});
