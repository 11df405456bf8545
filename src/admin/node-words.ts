// Nodes and their problems in words, the same on the page and in the terminal.
import { formatBytes, formatSpan, plural } from '../common/format.js';
import type { Problem } from './health.js';
import type { NodeStanding } from './nodes.js';

export function formatUse({ bytes, max_bytes }: NodeStanding): string {
  return max_bytes === null ? formatBytes(bytes) : `${formatBytes(bytes)} of ${formatBytes(max_bytes)}`;
}

export function formatSilence({ max_silence_seconds: seconds }: NodeStanding): string {
  return seconds === null ? 'any' : formatSpan(seconds * 1000);
}

export function formatKind({ kind, teos_user_id }: NodeStanding): string {
  if (kind === 'invite') return teos_user_id === null ? 'invite' : 'invite, teos';
  return kind === 'own' ? "tower's key" : 'teos user';
}

export const STATE_WORDS: Record<NodeStanding['state'], string> = {
  ok: 'ok',
  unused: 'no backup yet',
  'near-quota': 'near its quota',
  silent: 'silent',
  refused: 'refused',
  revoked: 'revoked',
};

export interface Cause {
  severity: Problem['severity'];
  /** The nodes that have this problem, in words. */
  who: string | undefined;
  words: string;
  since: string | null;
}

const NAMES_SHOWN = 5;

function joinNames(names: string[]): string {
  const more = names.length - NAMES_SHOWN;
  return names.slice(0, NAMES_SHOWN).join(', ') + (more > 0 ? ` and ${plural(more, 'other')}` : '');
}

/** The problems for people: each cause once, with all the nodes that it touches. */
export function causesOf(problems: Problem[], nodes: NodeStanding[] | null): Cause[] {
  const implied = new Set<string>();
  for (const { id, refusal, revoked_at } of nodes ?? []) {
    if (refusal?.cause === 'quota') implied.add(`node-quota:${id}`);
    if (refusal?.cause === 'stuck' && revoked_at === null) implied.add('stuck-sessions');
  }
  if (problems.some(({ key }) => key === 'not-running')) implied.add('not-watching');

  const causes = new Map<string, Omit<Cause, 'who'> & { names: string[] }>();
  for (const { key, severity, message, since, node } of problems) {
    if (implied.has(key)) continue;
    const words = node ? message.slice(`${node.name}: `.length) : message;
    const cause = causes.get(words) ?? { severity, words, since, names: [] };
    causes.set(words, cause);
    if (node) cause.names.push(node.name);
  }
  return [...causes.values()].map(({ names, ...cause }) => ({
    ...cause,
    who: names.length > 0 ? joinNames(names) : undefined,
  }));
}
