// The nodes' troubles. Each is a warning, since a client can cause it, and that must not make the tower unready.
import { messageOf } from '../common/errors.js';
import { formatSpan, plural } from '../common/format.js';
import { isDamage } from '../store/db/damage-errors.js';
import type { Db } from '../store/db/database.js';
import type { Problem } from './health.js';
import { formatUse } from './node-words.js';
import { readRoll, type NodeStanding, type RefusalCause, type Roll } from './nodes.js';
import { withinTime } from './shared-read.js';

const RAISE_QUOTA = "The tower's owner can raise it with `bartizan invite set NAME --max-bytes SIZE`";

const REMEDIES: Record<RefusalCause, string> = {
  quota: RAISE_QUOTA,
  'tower-full': "The tower's owner must raise it",
  'max-sessions': "The tower's owner must raise it",
  'sessions-per-minute': "If this lasts, the tower's owner must raise it",
  retiring: 'Give the node another tower',
  terms: "Compare the node's wtclient settings with the tower's --max-updates",
  protocol: 'Remove the tower from the node, and add it again',
  stuck: "The tower's owner must start it with --heal",
  revoked: 'It needs a new one',
  'not-allowed': "The tower's owner can admit it with `bartizan invite add NAME --teos-user ID`",
  subscription: 'The node must register with the tower again',
  'teos-off': "The tower's owner must start it with --teos-listen",
};

function* problemsOf(node: NodeStanding): Generator<Problem> {
  const { id, name, refusal, bytes, max_bytes, quiet_since, max_silence_seconds } = node;
  const warning = (key: string, words: string, since: string | null = null): Problem => ({
    key,
    severity: 'warning',
    message: `${name}: ${words}`,
    since,
    node: { id, name },
  });
  // To be refused is what a revoked invite is for.
  if (node.revoked_at !== null) return;
  if (refusal)
    yield warning(
      `node-refused:${id}`,
      `backups are refused, since ${refusal.reason}. ${REMEDIES[refusal.cause]}`,
    );
  if (node.near_quota && max_bytes !== null) {
    yield warning(
      `node-quota:${id}`,
      `${Math.floor((100 * bytes) / max_bytes)}% of its quota is used (${formatUse(node)}). ${RAISE_QUOTA}`,
    );
  }
  if (node.silent && quiet_since !== null && max_silence_seconds !== null) {
    const start = Date.parse(quiet_since);
    const span = formatSpan(Math.max(Date.now() - start, max_silence_seconds * 1000));
    const silence =
      node.last_backup_at === null && node.backups === 0
        ? `no first backup has come in ${span}`
        : `silent for ${span}`;
    yield warning(
      `node-silent:${id}`,
      `${silence}. Check that the node runs and reaches the tower. If its channels are only quiet, ` +
        "the tower's owner can allow that with `bartizan nodes set NAME --max-silence off`",
      new Date(start + max_silence_seconds * 1000).toISOString(),
    );
  }
}

const general = (key: string, message: string): Problem => ({
  key,
  severity: 'warning',
  message,
  since: null,
});

export function nodeProblems({ nodes, unlisted }: Roll): Problem[] {
  const problems = nodes.flatMap((node) => [...problemsOf(node)]);
  if (unlisted.troubled === 0) return problems;
  const more = plural(unlisted.troubled, 'more teos user is', 'more teos users are');
  return [...problems, general('more-nodes', `${more} refused or silent: see \`bartizan teos users\``)];
}

const PATIENCE_MS = 2000;
// A reading is kept for a time that grows with its cost: not at all on a small tower, and 10 s at 100,000 rows.
const ROWS_ALWAYS_READ = 2000;
const KEEP_MS_PER_ROW = 0.1;
const LONGEST_KEEP_MS = 10_000;

interface Memory {
  last?: Roll;
  keepUntil: number;
  reading?: Promise<void> | undefined;
}

// The admin server and the alerts each check the health, and one reading serves them all.
const memories = { running: new WeakMap<Db, Memory>(), stopped: new WeakMap<Db, Memory>() };

/** Never fails. A reading that does leaves the one before in force, so that no problem seems to have ended. */
export async function checkNodes(
  db: Db,
  isRunning: boolean,
): Promise<{ roll: Roll | undefined; problems: Problem[] }> {
  const known = memories[isRunning ? 'running' : 'stopped'];
  const memory = known.get(db) ?? { keepUntil: 0 };
  known.set(db, memory);
  const read = async (): Promise<void> => {
    const { rowsRead, ...roll } = await readRoll(db, isRunning);
    const keepMs = rowsRead > ROWS_ALWAYS_READ ? Math.min(rowsRead * KEEP_MS_PER_ROW, LONGEST_KEEP_MS) : 0;
    memory.last = roll;
    memory.keepUntil = performance.now() + keepMs;
  };
  const failures: Problem[] = [];
  if (performance.now() >= memory.keepUntil) {
    memory.reading ??= read().finally(() => (memory.reading = undefined));
    await withinTime(memory.reading, PATIENCE_MS).catch((error: unknown) => {
      // Damage is the scrubber's to report.
      if (!isDamage(error))
        failures.push(general('node-check', `the nodes cannot be checked: ${messageOf(error)}`));
    });
  }
  return { roll: memory.last, problems: [...(memory.last ? nodeProblems(memory.last) : []), ...failures] };
}
