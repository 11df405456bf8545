// Finding one node by what an operator calls it, and counting the breaches of each.
import { countOpenByNode } from '../store/breaches/reports.js';
import type { Db } from '../store/db/database.js';
import { OWN_NODE } from '../store/db/node-ids.js';
import { listUserIdsStarting } from '../store/teos/reports.js';
import { matchName, readNodeNames } from '../store/tower/node-settings.js';
import { LookupError } from './lookup.js';
import { readRoll, type NodeStanding, type Roll } from './nodes.js';

export type NodeReport = NodeStanding & { open_breaches: number };

export interface NodeList {
  nodes: NodeReport[];
  unlisted_nodes: number;
}

export function readOpenBreaches(db: Db, nodes: NodeStanding[]): Promise<Map<string, number>> {
  const users = nodes.flatMap(({ teos_user_id: id }) => (id === null ? [] : [Buffer.from(id, 'hex')]));
  return countOpenByNode(db, users);
}

export function listNodes({ nodes, unlisted }: Roll, openBreaches: Map<string, number>): NodeList {
  return {
    nodes: nodes.map((node) => ({ ...node, open_breaches: openBreaches.get(node.id) ?? 0 })),
    unlisted_nodes: unlisted.nodes,
  };
}

export async function reportNodes(db: Db, isRunning: boolean, alsoUser?: Buffer): Promise<NodeList> {
  const roll = await readRoll(db, isRunning, alsoUser);
  return listNodes(roll, await readOpenBreaches(db, roll.nodes));
}

/** `name` is a node's name or id, or a teos user's id or 8 or more of its first digits. */
export async function findNode(db: Db, isRunning: boolean, name: string): Promise<NodeReport> {
  const named = matchName(await readNodeNames(db), name);
  const digits = named ? undefined : /^(?:teos[: ])?([0-9a-f]{8,66})$/i.exec(name)?.[1]?.toLowerCase();
  const [user, other] = digits === undefined ? [] : await listUserIdsStarting(db, digits, 2);
  if (other) throw new LookupError(400, `more than one teos user starts with ${digits}: give more digits`);
  const wanted = named?.id ?? (name.toLowerCase() === OWN_NODE ? OWN_NODE : name);
  const userId = user?.toString('hex') ?? digits;
  const { nodes } = await reportNodes(db, isRunning, user);
  const found = nodes.find(({ id, teos_user_id }) => id === wanted || teos_user_id === userId);
  if (found) return found;
  throw new LookupError(
    404,
    `there is no invite or node named ${JSON.stringify(name)}: see \`bartizan nodes\``,
  );
}
