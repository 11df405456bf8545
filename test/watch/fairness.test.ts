// No client's backups hold up another's. The order of events is asserted here; times are in the benchmark.
import { randomBytes } from 'node:crypto';
import { sql } from 'kysely';
import { describe, expect, it } from 'vitest';
import { reportBreaches } from '../../src/admin/breaches.js';
import { queueBreachNews } from '../../src/admin/alerts/news.js';
import { lndProtocol } from '../../src/lnd/protocol.js';
import { FIRST_ROWS } from '../../src/store/db/first-rows.js';
import { headOf, tailOf } from '../../src/store/db/hints.js';
import { OfferQueue } from '../../src/watch/offer-queue.js';
import { displayHash } from '../../wire/hash.js';
import { outlineTransaction } from '../../wire/transaction-outline.js';
import { parseTransaction } from '../../wire/transaction.js';
import { faultyNode } from '../support/faulty-node.js';
import { coin, fundedCommitment, fundedState, largeCoin, START } from '../support/funded-chain.js';
import {
  appointmentFor,
  junkUnder,
  ownCommitments,
  tinyItems,
  widePenalties,
} from '../support/peers/hostile-guest.js';
import { build, fanOut, tinyItemsSpend, unknownSpend } from '../support/penalties.js';
import { inMempool, spending, testWatcher } from '../support/watching.js';

const honest = fundedState();

/** Puts an attack's backups straight into the tables: the updates in one session, each appointment for a user. */
async function store(db, { updates, appointments }) {
  await sql`
    with session as (
      insert into sessions (client_key, blob_type, blob_size, max_updates, sweep_fee_rate)
      values (${randomBytes(33)}, 6, 314, 65535, 2500) returning id
    )
    insert into updates (session_id, hint_head, hint_tail, blob, seq)
    select id, given.* from session, unnest(${updates.map(({ hint }) => headOf(hint))}::bigint[],
      ${updates.map(({ hint }) => tailOf(hint))}::bigint[], ${updates.map(({ blob }) => blob)}::bytea[]
    ) with ordinality as given`.execute(db);
  for (const { locator, blob } of appointments)
    await sql`insert into teos_appointments values (${randomBytes(33)}, ${locator}, ${blob}, 42, '', 0)`.execute(
      db,
    );
}

/** The honest backup is stored last, and its breach is the block's last transaction. */
async function attacked(attack, options = {}) {
  const node = await faultyNode();
  const tower = await testWatcher([node], options);
  await store(tower.db, attack);
  await tower.backUp(honest);
  node.chain.mine([...(attack.setUp ?? []), ...attack.breaches, honest.breach]);
  await expect.poll(() => inMempool(node, honest.justice), { timeout: 60_000 }).toBe(true);
  await tower.caughtUp();
  const causes = async () => (await tower.breaches()).flatMap(({ cause }) => cause ?? []);
  return { node, tower, causes };
}

describe('an honest breach is punished beside', () => {
  it('penalties of 2,300 inputs, which are refused', async () => {
    const { causes } = await attacked(widePenalties(largeCoin(), 4, 2300));
    expect(await causes()).toEqual(Array(4).fill('the penalty has 2300 inputs, and the limit is 1000'));
  });

  it('blobs of one-byte witness items, which are refused', async () => {
    const { causes } = await attacked(tinyItems(largeCoin(), 20));
    expect(await causes()).toEqual(Array(20).fill(expect.stringContaining('204700 witness items')));
  });

  it("a guest's own commitments, goes among the first, and their sweeps are all recorded", async () => {
    const attack = ownCommitments(largeCoin(), 1500);
    const { node, tower } = await attacked(attack);
    const offered = node.callsOf('sendrawtransaction').map(([raw]) => raw);
    expect(offered.indexOf(honest.justice.raw.toString('hex'))).toBeLessThan(750);
    await queueBreachNews(tower, [{ id: 'webhook' }], START + 1);
    const told = await tower.db.selectFrom('alerts').select('subject').orderBy('id').limit(2).execute();
    expect(told).toContainEqual({ subject: `breach:${displayHash(honest.breach.txid)}` });

    node.chain.mine([...attack.sweeps, honest.justice]);
    await tower.caughtUp();
    const rows = await tower.breaches();
    expect(rows.filter(({ settled_by }) => settled_by === 'cheater')).toHaveLength(1500);
    expect(rows.filter(({ state }) => state === 'confirmed')).toHaveLength(1);
  });

  it('junk under its own hints, which is one record for each owner and one line in the log', async () => {
    const { tower, causes } = await attacked({
      ...junkUnder(honest.breach, 2500),
      appointments: junkUnder(honest.breach, 300).appointments,
    });
    expect(await causes()).toHaveLength(301);
    await expect
      .poll(() => tower.lines.filter(({ msg }) => msg.includes('is invalid')))
      .toMatchObject([{ backups: 301 }]);
  });

  it('many crowded hints, when junk has crowded its own too', async () => {
    const decoys = Array.from({ length: 600 }, () => fundedCommitment().breach);
    const updates = [honest.breach, ...decoys].flatMap((breach) => junkUnder(breach, 4).updates);
    let listings = 0;
    const protocols = (db) => [
      {
        ...lndProtocol(db),
        listFirst: (...args) => (listings++, lndProtocol(db).listFirst(...args)),
        listAll: expect.unreachable,
      },
    ];
    await attacked({ breaches: decoys, updates, appointments: [] }, { protocols });
    // The scan lists once for each block.
    expect(listings - START).toBeLessThan(10);
  });

  it("many users' own commitments, and goes among the first for the sum at stake", async () => {
    const channels = Array.from({ length: 300 }, () =>
      fundedCommitment({ funding: { ...coin(), value: 20_000n } }),
    );
    const victim = fundedCommitment();
    const appointments = [...channels, victim].map(({ breach, penalty }) =>
      appointmentFor(breach, penalty().raw),
    );
    const { node } = await attacked({
      breaches: [...channels, victim].map(({ breach }) => breach),
      updates: [],
      appointments,
    });
    await expect.poll(() => inMempool(node, victim.penalty())).toBe(true);
    const offered = node.callsOf('sendrawtransaction').map(([raw]) => raw);
    expect(offered.indexOf(victim.penalty().raw.toString('hex'))).toBeLessThan(150);
  });

  it('a match that is past the size limit, or has a giant witness', async () => {
    const { transaction: wide, fundings } = fanOut(largeCoin(), 2400);
    // Any witness may spend an output of a witness version that has no rules yet.
    const parent = unknownSpend([largeCoin()], 1000n, Buffer.of(0x52, 32, ...randomBytes(32)));
    const raw = tinyItemsSpend(parent.txid, 1_500_000);
    const heavy = { ...parseTransaction(outlineTransaction(raw).stripped()), raw };
    const node = await faultyNode();
    const tower = await testWatcher([node]);
    await tower.appoint(wide, unknownSpend(fundings.slice(0, 1)));
    await tower.appoint(parent, unknownSpend([{ txid: parent.txid, index: 0, value: 5000n }]));
    await tower.appoint(
      heavy,
      build([{ txid: heavy.txid, index: 0 }], [{ value: 0n, script: randomBytes(22) }]),
    );
    node.chain.mine([wide, parent, heavy]);
    await tower.caughtUp();
    expect(await tower.breaches()).toEqual(
      expect.arrayContaining([
        expect.objectContaining({ breach_txid: wide.txid, cause: expect.stringContaining('100000 bytes') }),
        expect.objectContaining({ breach_txid: parent.txid, state: 'settled', settled_txid: heavy.txid }),
        expect.objectContaining({ breach_txid: heavy.txid }),
      ]),
    );
  });
});

it.for(['read', 'listFirst'])(
  'sets aside and reports a backup that fails in %s, and tries it again',
  async (step) => {
    const [broken, ...sound] = [1, 2, 3, 4].map((seed) => fundedState({ seed }));
    let isBroken = true;
    const protocols = (db) => {
      const real = lndProtocol(db);
      const failing = async (asked) => {
        // The scan asks for every hint of the block, the coinbase's too.
        const isScan = asked.length > 4;
        if (isBroken && !isScan && [...asked].some((each) => broken.hint.equals(each.hint ?? each)))
          throw new Error('bad\0page');
        return real[step](asked);
      };
      return [{ ...real, [step]: failing }];
    };
    const node = await faultyNode();
    const tower = await testWatcher([node], { protocols });
    for (const state of [broken, ...sound]) await tower.backUp(state);
    node.chain.mine([broken, ...sound].map(({ breach }) => breach));
    await expect.poll(tower.states).toEqual(['sent', 'sent', 'sent']);
    await expect
      .poll(() => tower.trouble('set-aside'))
      .toMatchObject({
        severity: 'critical',
        message: expect.stringContaining(`${displayHash(broken.breach.txid)}: bad\\u0000page`),
      });

    await tower.stop();
    isBroken = false;
    tower.start();
    await expect.poll(() => inMempool(node, broken.justice)).toBe(true);
    await expect.poll(() => tower.trouble('set-aside')).toBeUndefined();
  },
);

it('finishes a listing that late backups keep asking for again, and lists only their hint', async () => {
  const node = await faultyNode();
  const other = fundedState({ seed: 'other' });
  const listed = [];
  let isOver = false;
  const protocols = (db) => [
    {
      ...lndProtocol(db),
      async listFirst(hints, depth) {
        // The scan gives no depth, or for a run of blocks a depth of one.
        if (depth >= FIRST_ROWS && !(await inMempool(node, honest.justice))) {
          listed.push(...hints);
          await tower.backUp({ ...honest, blob: randomBytes(314) });
          await expect
            .poll(async () =>
              isOver
                ? []
                : [
                    ...(await db.selectFrom('arrivals').selectAll().execute()),
                    ...(await tower.status()).rescans,
                  ],
            )
            .toEqual([]);
        }
        return lndProtocol(db).listFirst(hints, depth);
      },
    },
  ];
  const tower = await testWatcher([node], { protocols });
  await store(tower.db, { ...junkUnder(honest.breach, 20), appointments: [] });
  for (const state of [honest, other]) await tower.backUp(state);
  await expect.poll(() => tower.db.selectFrom('arrivals').selectAll().execute()).toEqual([]);
  node.chain.mine([other.breach, honest.breach]);
  await expect.poll(() => inMempool(node, honest.justice)).toBe(true);
  // A tower that is stopping drains nothing, and would wait for the listing.
  isOver = true;
  expect(listed.filter((hint) => hint.equals(other.hint))).toHaveLength(1);
});

it('opens a backup that has moved since it was listed, and sees a spend that came before the opening', async () => {
  let beforeRead;
  const protocols = (db) => [
    { ...lndProtocol(db), read: async (asked) => (await beforeRead?.(), lndProtocol(db).read(asked)) },
  ];
  const node = await faultyNode();
  const tower = await testWatcher([node], { protocols });
  await tower.backUp(honest);
  beforeRead = async () => {
    beforeRead = undefined;
    await sql`update updates set seq = seq`.execute(tower.db);
    node.chain.mine([honest.justice]);
    await expect.poll(async () => (await tower.status()).scannedHeight).toBe(START + 2);
  };
  node.chain.mine([honest.breach]);
  await expect.poll(tower.breaches).toMatchObject([{ state: 'confirmed', spent_height: START + 2 }]);
});

it('keeps few records of a user who replaces its blob again and again, and still takes a checked one', async () => {
  const node = await faultyNode();
  const tower = await testWatcher([node]);
  const { breach, penalty } = fundedCommitment();
  const user = randomBytes(33);
  node.chain.mine([breach]);
  for (let count = 0; count < 10; count++) {
    await tower.appoint(breach, spending([{ txid: breach.txid, index: 0 }]), user);
    await expect.poll(() => tower.db.selectFrom('arrivals').selectAll().execute()).toEqual([]);
    await expect.poll(async () => (await tower.status()).rescans).toEqual([]);
    await tower.caughtUp();
  }
  await tower.appoint(breach, penalty(), user);
  await expect.poll(tower.states).toEqual([...Array(8).fill('invalid'), 'sent']);
});

it('leaves the raw penalties beyond a megabyte out of a list', async () => {
  const node = await faultyNode();
  const tower = await testWatcher([node]);
  const { transaction, fundings } = fanOut(largeCoin(), 4);
  for (const each of fundings)
    await tower.appoint(transaction, unknownSpend([each], 1n, randomBytes(400_000)));
  node.chain.mine([transaction]);
  await tower.caughtUp();
  const { breaches } = await reportBreaches(tower.db, { limit: 10 });
  expect(breaches.map(({ raw_penalty }) => raw_penalty !== null)).toEqual([true, true, false, false]);
});

it('offers a newcomer before the rest of a flood, whether that is one owner, one breach or one party', () => {
  const floods = [
    (id) => ({ owner: 'a', breach: `${id}` }),
    (id) => ({ owner: `${id}`, breach: 'a' }),
    (id) => ({ party: 7, owner: `${id}`, breach: `${id}` }),
  ];
  for (const flood of floods) {
    const queue = new OfferQueue();
    for (let id = 1; id <= 1000; id++) queue.add({ id, party: 0, size: 300, stake: 1000, ...flood(id) });
    queue.add({ id: 0, party: 0, size: 300, stake: 1000, owner: 'honest', breach: 'real' });
    const order = Array.from({ length: 1001 }, () => queue.take());
    expect([order.indexOf(0), new Set(order).size, queue.take()]).toEqual([1, 1001, undefined]);
  }
});
