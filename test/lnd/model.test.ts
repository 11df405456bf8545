import fc from 'fast-check';
import { expect, test } from 'vitest';
import { randomSecretKey } from '../../wire/curve.js';
import { startServer, terms, update } from './harness.js';

const small = fc.integer({ min: 0, max: 5 });
const step = fc.record({
  process: fc.integer({ min: 0, max: 1 }),
  request: fc.oneof(
    { weight: 2, arbitrary: fc.record({ kind: fc.constant('create'), max: small, taproot: fc.boolean() }) },
    { weight: 1, arbitrary: fc.record({ kind: fc.constant('delete') }) },
    { weight: 6, arbitrary: fc.record({ kind: fc.constant('next'), content: small }) },
    {
      weight: 6,
      arbitrary: fc.record({
        kind: fc.constant('any'),
        seqOffset: fc.integer({ min: -1, max: 2 }),
        echoLag: fc.integer({ min: 0, max: 3 }),
        content: small,
        wrongSize: fc.constantFrom(false, false, false, true),
      }),
    },
  ),
});

/** The fact sheet's tables, written out without the product's code. */
class Model {
  session = undefined;

  create({ maxUpdates, blobType }) {
    if (this.session?.applied > 0) return [60, this.session.applied];
    if (maxUpdates === 0) return [61, 0];
    this.session = {
      maxUpdates,
      size: blobType === 6 ? 314 : 340,
      applied: 0,
      echoed: 0,
      rows: [],
      extra: 0,
    };
    return [0, 0];
  }

  delete() {
    const code = this.session ? 0 : 80;
    this.session = undefined;
    return [code, undefined];
  }

  update({ seq, lastApplied: echo, blob }) {
    const session = this.session;
    if (!session) return [50, 0];
    if (blob.length !== session.size) return [40, 0];
    if (seq <= echo) return [50, 0];
    if (echo < session.echoed) return [70, 0];
    if (seq > session.maxUpdates) return [71, 0];
    if (seq !== session.applied && seq !== session.applied + 1) return [72, 0];
    const row = `${seq} ${blob[0]}`;
    if (seq > session.applied) session.rows.push(row);
    else if (!session.rows.includes(row)) {
      if (session.extra === session.maxUpdates) return [71, 0];
      session.extra++;
      session.rows.push(row);
    }
    Object.assign(session, { applied: seq, echoed: echo });
    return [0, seq];
  }

  next({ kind, max, taproot, seqOffset = 1, echoLag = 1, content, wrongSize }) {
    if (kind === 'create') return terms({ maxUpdates: max, blobType: taproot ? 26 : 6 });
    if (kind === 'delete') return { type: 'deleteSession' };
    const seq = Math.max(0, (this.session?.applied ?? 0) + seqOffset);
    const blob = Buffer.alloc(wrongSize ? 313 : (this.session?.size ?? 314), content);
    return update(seq, { lastApplied: Math.max(0, seq - echoLag), hint: Buffer.alloc(16, content), blob });
  }
}

test('two processes on one database follow the session rules, whichever a request reaches', async () => {
  const first = await startServer();
  const processes = [first, await startServer([], { url: first.url, folder: first.folder })];
  const codes = new Set();
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 25 }), async (steps) => {
      const secretKey = randomSecretKey();
      const model = new Model();
      for (const { process, request } of steps) {
        const message = model.next(request);
        const reply = await processes[process].session(secretKey).ask(message);
        const rule = { createSession: 'create', deleteSession: 'delete', stateUpdate: 'update' }[
          message.type
        ];
        expect([reply.code, reply.lastApplied]).toEqual(model[rule](message));
        codes.add(reply.code);
      }
      const stored = (await first.rows('updates')).map(({ seq, blob }) => `${seq} ${blob[0]}`);
      expect(stored.sort()).toEqual((model.session?.rows ?? []).sort());
      await first.session(secretKey).ask({ type: 'deleteSession' });
    }),
    { seed: 9911, numRuns: 40, endOnFailure: true },
  );
  expect([...codes].sort()).toEqual([0, 40, 50, 60, 61, 70, 71, 72, 80]);
});

test('of two processes racing for one number, both keep their update', async () => {
  const first = await startServer();
  const second = await startServer([], { url: first.url, folder: first.folder });
  const { secretKey } = await first.session().fill(0);
  for (let seq = 1; seq <= 10; seq++) {
    const codes = await Promise.all(
      [first, second].map((tower) => tower.session(secretKey).code(update(seq))),
    );
    expect(codes).toEqual([0, 0]);
  }
  expect(await first.rows('updates')).toHaveLength(20);
  expect(await first.rows('sessions')).toMatchObject([
    { last_applied: 10, update_count: 20, resend_count: 10 },
  ]);
});
