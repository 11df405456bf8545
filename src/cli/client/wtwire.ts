// `bartizan client`'s commands for wtwire towers.
import type { Command } from 'commander';
import { describeBlobType } from '../../../wire/blob.js';
import type { SessionSummary } from '../../client/wtwire-tower.js';
import { OperatorError } from '../../common/errors.js';
import { printLine, printTable } from '../output.js';
import { openContext, printRecord, routeOf, shortId } from './context.js';
import { parseUpdate, readBackups } from './input.js';
import { sendQueued } from './send.js';

function printSessions(sessions: SessionSummary[]): void {
  const rows = sessions.map((session) => [
    shortId(session.id),
    shortId(session.towerId),
    describeBlobType(session.blobType),
    session.sweepFeeRate,
    `${session.updates}/${session.maxUpdates}`,
    [session.state, session.lastError].filter(Boolean).join(': '),
  ]);
  printTable(rows, ['SESSION', 'TOWER', 'TYPE', 'SAT/KW', 'UPDATES', 'STATE']);
}

export async function openSession(command: Command): Promise<void> {
  const { client, flags, argument } = await openContext(command);
  const uri = argument.includes('@') ? argument : (await client.tower(argument)).uri;
  const session = await client.openSession(uri, { ...flags, socksProxy: routeOf(flags).socksProxy });
  if (flags.json) printRecord(session);
  else printSessions([session]);
}

export async function sendUpdate(command: Command): Promise<void> {
  const context = await openContext(command);
  const queued = [];
  for (const update of await readBackups(context, parseUpdate)) {
    queued.push(await context.client.queueUpdate(update, [context.flags.tower ?? []].flat()));
  }
  await sendQueued(context, queued);
}

export async function listSessions(command: Command): Promise<void> {
  const { client, flags } = await openContext(command);
  const sessions = await client.sessions();
  if (flags.json) printRecord({ sessions });
  else if (sessions.length === 0) printLine('No sessions. `bartizan client open-session` opens one.');
  else printSessions(sessions);
}

export async function deleteSession(command: Command): Promise<void> {
  const { client, flags, argument } = await openContext(command);
  const prefix = argument.toLowerCase();
  const [session, other] = (await client.sessions()).filter(
    ({ id }) => prefix !== '' && id.startsWith(prefix),
  );
  if (!session) throw new OperatorError(`no session has the id ${JSON.stringify(argument)}`);
  if (other) throw new OperatorError(`several sessions' ids start with ${prefix}: give more of it`);
  if (session.updates > 0 && !flags.yes) {
    throw new OperatorError(
      `the tower would stop watching for this session's updates (${session.updates}): add --yes if their channels are closed`,
    );
  }
  const wasOnTower = await client.deleteSession(session.id);
  if (flags.json) printRecord({ id: session.id, towerId: session.towerId, wasOnTower });
  else
    printLine(
      `Deleted session ${shortId(session.id)}${wasOnTower ? '' : ', which the tower no longer had'}.`,
    );
}
