// `bartizan client`'s commands for teos towers.
import { isIPv6 } from 'node:net';
import type { Command } from 'commander';
import { LOCATOR_SIZE } from '../../../wire/teos.js';
import { checked, fromHex, hex, toHex } from '../../client/fields.js';
import { penaltyFault, type TeosClient } from '../../client/teos-client.js';
import { MisbehaviorError } from '../../client/teos-errors.js';
import { formatTowerUri, parseTowerUri, TEOS_PORT } from '../../client/tower-uri.js';
import { OperatorError } from '../../common/errors.js';
import { printTable } from '../output.js';
import { openContext, printNote, printRecord, routeOf, type Context, type Flags } from './context.js';
import { parsePenalty, readBackups } from './input.js';
import { sendQueued } from './send.js';

const hasApiFlags = ({ apiconnect, apiport }: Flags): boolean =>
  apiconnect !== undefined || apiport !== undefined;

/** The URI that teos-client's --apiconnect and --apiport stand for. */
function apiUri(id: string, { apiconnect = 'localhost', apiport = TEOS_PORT }: Flags): string {
  return formatTowerUri(
    parseTowerUri(`${id}@${isIPv6(apiconnect) ? `[${apiconnect}]` : apiconnect}:${apiport}`),
  );
}

/** Empty when the command line names none. */
async function chosenTowers({ client, flags }: Context): Promise<string[]> {
  if (flags.tower !== undefined || !hasApiFlags(flags)) return [flags.tower ?? []].flat();
  const towers = (await client.towers()).filter(({ id, uri }) => uri === apiUri(id, flags));
  if (towers.length === 0) throw new OperatorError('no known tower is at that --apiconnect and --apiport');
  return towers.map(({ id }) => id);
}

const towerToAsk = async (context: Context): Promise<TeosClient> =>
  context.client.teos((await chosenTowers(context))[0]);

async function uriToRegister({ client, flags, argument }: Context): Promise<string> {
  if (argument.includes('@')) {
    if (hasApiFlags(flags)) throw new OperatorError('give the address after the @, or in flags, not both');
    return argument;
  }
  if (hasApiFlags(flags)) return apiUri(argument, flags);
  const isNew =
    /^[0-9a-f]{66}$/i.test(argument) &&
    !(await client.towers()).some(({ id }) => id === argument.toLowerCase());
  return isNew ? apiUri(argument, flags) : (await client.tower(argument)).uri;
}

export async function register(command: Command): Promise<void> {
  const context = await openContext(command);
  const { client, flags } = context;
  const uri = await uriToRegister(context);
  const { signature, ...terms } = await client
    .register(uri, { ...routeOf(flags), dialect: flags.dialect })
    .catch((cause: unknown) => {
      if (!(cause instanceof MisbehaviorError)) throw cause;
      const advice = 'Check the tower id and --dialect; `bartizan client proofs` has the receipt';
      throw new OperatorError(`${cause.message}. ${advice}`, { cause });
    });
  const towerId = toHex(parseTowerUri(uri).publicKey);
  if (flags.json) return printRecord({ towerId, ...terms, subscriptionSignature: signature });
  printTable([
    ['Registered with', towerId],
    ['User id', terms.userId],
    ['Available slots', terms.availableSlots],
    ['Expires at block', terms.subscriptionExpiry],
  ]);
}

export async function addAppointment(command: Command): Promise<void> {
  const context = await openContext(command);
  const penalties = await readBackups(context, parsePenalty);
  const towers = await chosenTowers(context);
  const queued = [];
  for (const penalty of penalties) {
    queued.push(await context.client.queueAppointment(penalty, towers));
    // Not an error, since teos-client takes any bytes.
    const fault = penaltyFault(penalty);
    if (fault) printNote(`Warning: no tower can use this appointment: ${fault}.`);
  }
  await sendQueued(context, queued);
}

export async function getAppointment(command: Command): Promise<void> {
  const context = await openContext(command);
  const locator = checked(
    hex(LOCATOR_SIZE),
    context.argument,
    (fault) => new OperatorError(`a locator ${fault}`),
  );
  const found = await (await towerToAsk(context)).getAppointment(fromHex(locator));
  printRecord({ locator, ...found });
  if (found.status === 'not_found') process.exitCode = 1;
}

export async function getSubscription(command: Command): Promise<void> {
  printRecord(await (await towerToAsk(await openContext(command))).getSubscriptionInfo());
}
