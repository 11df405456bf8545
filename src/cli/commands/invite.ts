// `bartizan invite`: URIs of their own for the people with whom a tower is shared.
import type { Command } from 'commander';
import { randomBytes } from 'node:crypto';
import { reportNodes, type NodeReport } from '../../admin/node-lookup.js';
import { formatAge, formatBytes, formatCount, plural } from '../../common/format.js';
import { doubtReach, inviteUris, type TowerInfo } from '../../common/tower-info.js';
import { loadSettings } from '../../config/load.js';
import type { Settings } from '../../config/settings.js';
import { askTower } from '../../datadir/lock.js';
import { inviteKey, loadKeyring } from '../../datadir/keys.js';
import type { Db } from '../../store/db/database.js';
import { lndNode } from '../../store/db/node-ids.js';
import { addInvite, listInvites, revokeInvite, type InviteWithUsage } from '../../store/tower/invites.js';
import { addNodeOptions, parseName, parseNodeFlags, type NodeFlags } from '../node-flags.js';
import { printJson, printLine, printTable } from '../output.js';
import { reloadTower } from '../reload.js';
import { addList, addReport, type ReportFlags } from '../reports.js';
import { withStore } from '../store.js';
import { plannedInfo } from './info.js';
import { addSetCommand, printNode, setNode } from './nodes.js';

type FromNode =
  'id' | 'name' | 'bytes' | 'max_bytes' | 'max_silence_seconds' | 'has_alert_url' | 'teos_user_id';

interface InviteReport extends Pick<NodeReport, FromNode | 'backups' | 'sessions' | 'revoked_at'> {
  pubkey: string;
  uris: string[];
  /** For its teos user. */
  teos_uris: string[];
  updates: number;
  created_at: string;
  last_used_at: string | null;
}

function describe(invite: InviteWithUsage, node: NodeReport, tower: TowerInfo): InviteReport {
  return {
    id: node.id,
    name: node.name,
    pubkey: invite.public_key.toString('hex'),
    uris: inviteUris(tower, invite.public_key),
    teos_user_id: node.teos_user_id,
    teos_uris: node.teos_user_id === null ? [] : (tower.teos_uris ?? []),
    max_bytes: node.max_bytes,
    max_silence_seconds: node.max_silence_seconds,
    has_alert_url: node.has_alert_url,
    sessions: node.sessions,
    updates: invite.updates,
    backups: node.backups,
    bytes: node.bytes,
    created_at: invite.created_at.toISOString(),
    last_used_at: node.last_backup_at,
    revoked_at: node.revoked_at,
  };
}

async function reportInvites(db: Db, tower: TowerInfo): Promise<InviteReport[]> {
  const invites = await listInvites(db);
  const nodes = new Map((await reportNodes(db, false)).nodes.map((node) => [node.id, node]));
  return invites.flatMap((invite) => {
    const node = nodes.get(lndNode(invite.id));
    return node ? [describe(invite, node, tower)] : [];
  });
}

async function reportInvite(db: Db, tower: TowerInfo, nodeId: string): Promise<InviteReport> {
  return (await reportInvites(db, tower)).find(({ id }) => id === nodeId) as InviteReport;
}

const urisFor = ({ uris, teos_uris, sessions }: InviteReport): string[] =>
  teos_uris.length > 0 && sessions === 0 ? teos_uris : uris;

/** On standard error: the URIs alone are the output, for $(...) and pipes. */
function warnOfReach(invites: InviteReport[]): void {
  const inUse = invites.filter(({ revoked_at }) => revoked_at === null);
  const doubt = inUse.map((invite) => doubtReach(urisFor(invite))).find(Boolean);
  if (doubt) process.stderr.write(`note: ${doubt}. \`bartizan invite list\` then has the URI to send\n`);
  if (inUse.some(({ teos_user_id, teos_uris }) => teos_user_id !== null && teos_uris.length === 0))
    process.stderr.write(
      'note: an invited teos user can connect only once the tower runs with --teos-listen\n',
    );
}

async function towerInfo(settings: Settings): Promise<TowerInfo> {
  return (await askTower(settings.networkDir, 'info'))?.info ?? plannedInfo(settings);
}

async function add(given: string, flags: ReportFlags & NodeFlags, command: Command): Promise<void> {
  const wanted = { ...parseNodeFlags(flags), name: parseName(given) };
  const settings = await loadSettings(command);
  const tower = await towerInfo(settings);
  const salt = randomBytes(32);
  const { publicKey } = inviteKey((await loadKeyring(settings.networkDir)).tower, salt);
  const invite = await withStore(settings, async ({ db }) => {
    const { id } = await addInvite(db, { ...wanted, salt, publicKey });
    return reportInvite(db, tower, lndNode(id));
  });
  await reloadTower(settings);
  if (flags.json) printJson(invite);
  else {
    const use =
      invite.teos_uris.length > 0
        ? '`lightning-cli registertower`'
        : '`lncli wtclient add`. Whoever has it can store backups here';
    process.stderr.write(`Send this to ${invite.name}, for ${use}.\n`);
    for (const uri of urisFor(invite)) printLine(uri);
  }
  warnOfReach([invite]);
}

async function set(name: string, flags: ReportFlags & NodeFlags, command: Command): Promise<void> {
  const settings = await loadSettings(command);
  const tower = await towerInfo(settings);
  const node = await setNode(settings, name, flags);
  if (!flags.json) return printNode(node);
  const isInvite = node.kind === 'invite';
  printJson(isInvite ? await withStore(settings, ({ db }) => reportInvite(db, tower, node.id)) : node);
}

async function list(flags: ReportFlags, command: Command): Promise<void> {
  const settings = await loadSettings(command);
  const tower = await towerInfo(settings);
  const invites = await withStore(settings, ({ db }) => reportInvites(db, tower));
  if (flags.json) return printJson({ invites });
  if (invites.length === 0) return printLine('No invites.');
  printTable(
    invites.map((invite) => [
      invite.name,
      invite.revoked_at === null ? 'active' : 'revoked',
      formatCount(invite.sessions),
      formatCount(invite.backups),
      formatBytes(invite.bytes),
      invite.max_bytes === null ? 'none' : formatBytes(invite.max_bytes),
      formatAge(invite.last_used_at),
      urisFor(invite)[0],
    ]),
    ['NAME', 'STATE', 'SESSIONS', 'BACKUPS', 'STORED', 'LIMIT', 'LAST USED', 'URI'],
  );
  warnOfReach(invites);
}

async function revoke(name: string, flags: ReportFlags, command: Command): Promise<void> {
  const settings = await loadSettings(command);
  const tower = await towerInfo(settings);
  const invite = await withStore(settings, async ({ db }) => {
    const { id } = await revokeInvite(db, name);
    return reportInvite(db, tower, lndNode(id));
  });
  await reloadTower(settings);
  if (flags.json) return printJson(invite);
  printLine(
    `Revoked ${invite.name}: new backups are refused. Still watched: ${plural(invite.backups, invite.teos_user_id === null ? 'update' : 'backup')}.`,
  );
}

export function addInviteCommands(program: Command): void {
  const invite = program
    .command('invite')
    .description('share the tower through URIs that can be limited and revoked');
  addNodeOptions(addReport(invite, 'add', 'make an invite and print its URI'))
    .alias('create')
    .argument('<name>', 'whom it is for')
    .action(add);
  addList(invite, 'list invites, with what each uses').action(list);
  addSetCommand(invite, "change an invite's name, quota, allowed silence, alert address or teos user")
    .argument('<name>', "the invite's name")
    .action(set);
  addReport(invite, 'revoke', 'refuse new backups under an invite; what is stored stays watched')
    .argument('<name>', "the invite's name")
    .action(revoke);
}
