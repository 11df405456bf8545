// `bartizan nodes`: the Lightning nodes that back up here, under the tower's key, an invite or a teos id.
import type { Command } from 'commander';
import { findNode, reportNodes, type NodeList, type NodeReport } from '../../admin/node-lookup.js';
import { formatKind, formatSilence, formatUse, STATE_WORDS } from '../../admin/node-words.js';
import { OperatorError } from '../../common/errors.js';
import { formatAge, formatTime, plural } from '../../common/format.js';
import { loadSettings } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import { askTower } from '../../datadir/lock.js';
import type { Db } from '../../store/db/database.js';
import { changeNode, changingNodes } from '../../store/tower/node-settings.js';
import { addNodeOptions, parseNodeFlags, type NodeFlags } from '../node-flags.js';
import { printJson, printLine, printTable } from '../output.js';
import { reloadTower } from '../reload.js';
import { addList, addReport, type ReportFlags } from '../reports.js';
import { withStore } from '../store.js';

const NODE_ARGUMENT = ['<node>', "its name; own for the tower's own key; or a teos user's id"] as const;

async function withNodeStore<Result>(
  settings: Settings,
  work: (db: Db, isRunning: boolean) => Promise<Result>,
): Promise<Result> {
  const isRunning = (await askTower(settings.networkDir, 'info')) !== undefined;
  return withStore(settings, ({ db }) => work(db, isRunning));
}

export function printNodes({ nodes, unlisted_nodes: more }: NodeList): void {
  printTable(
    nodes.map((node) => [
      node.name,
      formatKind(node),
      formatAge(node.last_backup_at),
      formatUse(node),
      node.open_breaches,
      STATE_WORDS[node.state] + (node.state === 'refused' ? ` (${node.refusal?.cause})` : ''),
    ]),
    ['NODE', 'KIND', 'LAST BACKUP', 'STORED', 'OPEN BREACHES', 'STATE'],
  );
  if (more > 0) printLine(`And ${plural(more, 'more teos user')}: see bartizan teos users`);
}

export function printNode(node: NodeReport): void {
  const { refusal } = node;
  printTable([
    ['Node', `${node.name} (${formatKind(node)})`],
    ['State', STATE_WORDS[node.state]],
    ...(refusal ? [['Refused', refusal.reason + (refusal.at ? `, ${formatAge(refusal.at)}` : '')]] : []),
    ['Last backup', formatTime(node.last_backup_at)],
    ['Stored', `${plural(node.backups, 'backup')}, ${formatUse(node)}`],
    ['Open breaches', node.open_breaches],
    ['Silence allowed', formatSilence(node)],
    ['Alert address', node.has_alert_url ? 'set' : 'none'],
    ...(node.teos_user_id === null ? [] : [['teos user', node.teos_user_id]]),
  ]);
}

/** Returns the node as it is afterwards. */
export async function setNode(settings: Settings, name: string, flags: NodeFlags): Promise<NodeReport> {
  const changes = parseNodeFlags(flags);
  if (Object.values(changes).every((value) => value === undefined)) {
    throw new OperatorError(
      'nothing to change: give --name, --max-bytes, --max-silence, --alert-url or --teos-user',
    );
  }
  const changed = await withNodeStore(settings, async (db, isRunning) => {
    const node = await findNode(db, isRunning, name);
    if (node.kind !== 'invite' && (changes.maxBytes !== undefined || changes.teosUserId !== undefined)) {
      const remedy =
        node.kind === 'own'
          ? "The tower's own limit is `serve --max-bytes`"
          : `Make one with \`bartizan invite add NAME --teos-user ${node.teos_user_id}\``;
      throw new OperatorError(
        `--max-bytes and --teos-user are for invites, and ${node.name} has none. ${remedy}`,
      );
    }
    if (node.revoked_at !== null && changes.teosUserId)
      throw new OperatorError(
        `the invite ${JSON.stringify(node.name)} is revoked, and admits nobody: add a new one`,
      );
    await changingNodes(db, (transaction) => changeNode(transaction, node.id, changes));
    return findNode(db, isRunning, node.id);
  });
  await reloadTower(settings);
  if (changes.maxBytes && changed.bytes >= changes.maxBytes)
    process.stderr.write(
      `note: ${changed.name} has used that up. Nothing is deleted, but new backups are refused\n`,
    );
  return changed;
}

export function addSetCommand(parent: Command, description: string): Command {
  const set = addReport(parent, 'set', description).option('--name <name>', 'a new name');
  return addNodeOptions(set);
}

async function list(flags: ReportFlags, command: Command): Promise<void> {
  const report = await withNodeStore(await loadSettings(command), reportNodes);
  (flags.json ? printJson : printNodes)(report);
}

async function show(name: string, flags: ReportFlags, command: Command): Promise<void> {
  const node = await withNodeStore(await loadSettings(command), (db, isRunning) =>
    findNode(db, isRunning, name),
  );
  (flags.json ? printJson : printNode)(node);
}

async function set(name: string, flags: ReportFlags & NodeFlags, command: Command): Promise<void> {
  (flags.json ? printJson : printNode)(await setNode(await loadSettings(command), name, flags));
}

export function addNodeCommands(program: Command): void {
  const nodes = program
    .command('nodes')
    .description('list the nodes that back up here, and say what is expected of each');
  addList(nodes, 'list nodes, with the last backup and the state of each').action(list);
  addReport(nodes, 'show', 'show one node')
    .argument(...NODE_ARGUMENT)
    .action(show);
  addSetCommand(nodes, "change a node's name, the silence allowed, or its alert address")
    .argument(...NODE_ARGUMENT)
    .action(set);
}
