import { expect, test } from 'vitest';
import { addInvite } from '../../../src/store/tower/invites.js';
import { openSession, sessionFinder } from '../../../src/store/lnd/sessions.js';
import { testServices } from '../../support/services.js';

test('reads that share a statement each get their own session, or none', async () => {
  const { db } = (await testServices()).store;
  await addInvite(db, { name: 'guest', salt: Buffer.alloc(32), publicKey: Buffer.alloc(33) });
  // Bytes that an array literal would have to quote.
  const [first, second, unknown] = ['"\\,', '{NULL}\0', 'unknown'].map((fill) => Buffer.alloc(33, fill));
  const names = [
    { clientKey: first, inviteId: null },
    { clientKey: first, inviteId: 1 },
    { clientKey: second, inviteId: 1 },
  ];
  for (const [index, name] of names.entries())
    await openSession(db, name, { blobType: 6, blobSize: 314, maxUpdates: 10 + index, sweepFeeRate: 2500 });

  const missing = [
    { clientKey: unknown, inviteId: null },
    { clientKey: second, inviteId: null },
  ];
  const asked = [names[0], missing[0], names[2], names[1], missing[1], names[0], names[2]];
  const found = await Promise.all(asked.map(sessionFinder(db)));
  expect(found.map((session) => session && [session.maxUpdates, session.isInvited])).toEqual([
    [10, false],
    undefined,
    [12, true],
    [11, true],
    undefined,
    [10, false],
    [12, true],
  ]);
});
