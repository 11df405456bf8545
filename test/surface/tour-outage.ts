// A tower whose node goes away and comes back.
import { expect } from 'vitest';
import { addBreach } from '../admin/support.js';
import { refuse, faultyNode } from '../support/faulty-node.js';
import { spawnTower } from '../support/cli.js';
import { createDatabase } from '../support/database.js';
import { testServices } from '../support/services.js';
import { alertReceiver, commandsOn, eventually, readAdmin } from '../formats/operator.js';

/** Resolves to its alerts. */
export async function tourOutage(onJson, routes) {
  const [node, receiver] = [await faultyNode(), await alertReceiver()];
  node.chain.mineEmpty(3);
  const database = ['--database-url', await createDatabase()];
  const tower = await spawnTower([...node.flags, ...receiver.flags, ...database]);
  const run = commandsOn([...tower.flags, ...database], onJson);
  const status = async () => {
    const value = await readAdmin(tower, '/v1/status');
    routes.addJson('GET /v1/status', value);
    return value;
  };
  await eventually(status).toMatchObject({ watch: { scanned_height: 3 } });

  node.faults.all = refuse(-28, 'Loading block index…');
  await eventually(status).toMatchObject({ watch: { state: 'no-node' } });
  await run('rescan', ['--from', '1']);
  const { store } = await testServices({ url: database[1] });
  await addBreach(store.db, { state: 'detected', breach_height: 3, last_refusal: 'min relay fee not met' });
  await eventually(receiver.types).toEqual(expect.arrayContaining(['penalty_refused', 'problem_began']));
  await store.db.deleteFrom('breaches').execute();
  await eventually(receiver.types).toContain('problem_ended');
  await eventually(receiver.types).toContain('not_watching');

  // The queued rescan stays in the status for as long as the node fails it.
  node.faults.getblock = refuse(-1, 'I/O error');
  delete node.faults.all;
  await eventually(receiver.types).toContain('watching_again');
  await eventually(status).toMatchObject({
    problems: expect.arrayContaining([expect.objectContaining({ key: 'rescan' })]),
  });
  await run('status', [], { code: 2 });
  await run('teos stop');
  return receiver.alerts;
}
