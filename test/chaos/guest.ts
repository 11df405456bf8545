// The soak's hostile guest. Each of its visits is a block of its own transactions, with an honest breach last.
import { expect } from 'vitest';
import { query } from '../support/database.js';
import { fileBackups, ownCommitments, tinyItems, widePenalties } from '../support/peers/hostile-guest.js';
import { SAFE_DEPTH } from '../support/peers/staged-chains.js';

export const GUEST_VISITS = 3;

/** `share` scales the two large attacks down, for a short soak. */
export async function prepareGuest({ chain, tower, cheaters, clients }, share) {
  const [first, second, third] = chain.spareCoins;
  const attacks = [
    ownCommitments(first, Math.ceil(8400 * share)),
    widePenalties(second, 4, 2300),
    tinyItems(third, Math.ceil(100 * share)),
  ];
  const invite = await tower.run(['invite', 'add', 'guest', '--max-bytes', '5MB', '--json']);
  const teosPort = Number(tower.info.teos_listeners[0].split(':').at(-1));
  for (const attack of attacks) {
    await chain.mineOnly(attack.setUp);
    await fileBackups(attack, { uri: JSON.parse(invite.stdout).uris[0], teosPort });
  }
  await chain.mineEmpty(SAFE_DEPTH);
  await chain.flush();

  const guest = {
    visits: 0,
    async visit() {
      const { breaches, sweeps = [] } = attacks[guest.visits++];
      const state = cheaters.revoke();
      void state.backUp();
      await clients.allServed();
      await cheaters.mineBehind(breaches, state);
      await chain.mineOnly(sweeps);
      // No fault may undo these blocks, or the count of records could not be told.
      await chain.mineEmpty(SAFE_DEPTH / 2);
      await chain.flush();
    },
    async expectAllOnRecord(databaseUrl) {
      const counts = `
        select count(*) filter (where party > 0 and settled_by = 'cheater')::int as swept,
          count(*) filter (where protocol = 'teos' and cause like '%the limit is%')::int as refused
        from breaches`;
      await expect
        .poll(() => query(databaseUrl(), counts), { timeout: 120_000, interval: 500 })
        .toEqual([
          {
            swept: attacks[0].updates.length,
            refused: attacks[1].appointments.length + attacks[2].appointments.length,
          },
        ]);
    },
  };
  return guest;
}
