// Puts the nodes' problems in the log. Nothing happens when a node falls silent, so somebody has to look.
import { messageOf } from '../common/errors.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import { Troubles } from '../common/troubles.js';
import type { Services } from '../store/services.js';
import { checkNodes } from './node-problems.js';

const LOOK_MS = 60_000;

export function startNodeLog({ store, log }: Services): Stoppable {
  // Apart from the process's troubles, since the health check reads these problems afresh.
  const logged = new Troubles(log);
  const look = async (): Promise<void> => {
    const problems = (await checkNodes(store.db, true)).problems.filter(({ node }) => node);
    const before = new Set(logged.list().map(({ key }) => key));
    const now = new Set(problems.map(({ key }) => key));
    for (const { key, severity, message } of problems)
      if (!before.has(key)) logged.raise(key, severity, message);
    for (const key of before) if (!now.has(key)) logged.clear(key);
  };
  return repeat(LOOK_MS, look, (error) => log.warn(`cannot look at the nodes: ${messageOf(error)}`));
}
