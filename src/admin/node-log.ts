// Puts the nodes' problems in the log. Nothing happens when a node falls silent, so somebody has to look.
import { messageOf } from '../common/errors.js';
import { repeat, type Stoppable } from '../common/repeat.js';
import { Troubles } from '../common/troubles.js';
import type { Services } from '../store/services.js';
import { checkNodes } from './node-problems.js';
import type { Roll } from './nodes.js';

/** When the next node would count as silent, if no backup came. */
function nextSilence({ nodes, unlisted }: Roll): number {
  const dates = nodes.flatMap(({ silent, quiet_since: since, max_silence_seconds: seconds }) =>
    silent || since === null || seconds === null ? [] : Date.parse(since) + seconds * 1000,
  );
  return unlisted.nodes > 0 ? 0 : dates.reduce((first, date) => Math.min(first, date), Infinity);
}

export function startNodeLog({ store, log, lull, isDatabaseEmbedded }: Services, lookMs = 60_000): Stoppable {
  // Apart from the process's troubles, since the health check reads these problems afresh.
  const logged = new Troubles(log);
  let lookedAt = -Infinity;
  let nextSilenceAt = 0;
  const look = async (): Promise<void> => {
    // With other processes, the end of a teos listener is news that nobody writes. A reading may be seconds old.
    if (isDatabaseEmbedded && lull?.hasLastedSince(lookedAt - lookMs) && Date.now() < nextSilenceAt) return;
    lookedAt = performance.now();
    const { roll, problems: all } = await checkNodes(store.db, true);
    nextSilenceAt = roll && !all.some(({ key }) => key === 'node-check') ? nextSilence(roll) : 0;
    const problems = all.filter(({ node }) => node);
    const before = new Set(logged.list().map(({ key }) => key));
    const now = new Set(problems.map(({ key }) => key));
    for (const { key, severity, message } of problems)
      if (!before.has(key)) logged.raise(key, severity, message);
    for (const key of before) if (!now.has(key)) logged.clear(key);
  };
  return repeat(lookMs, look, (error) => log.warn(`cannot look at the nodes: ${messageOf(error)}`));
}
