// The commands of rust-teos's plugin, with its parameters and its fields.
import * as z from 'zod';
import type { Appointment } from '../../wire/teos.js';
import {
  parseTowerUri,
  TowerError,
  type KeptTower,
  type KeptTowerStatus,
  type MisbehaviorProof,
  type PenaltyKeeper,
  type SignedRegistration,
} from '../client/index.js';
import { formatAddress } from '../common/address.js';
import { OperatorError } from '../common/errors.js';
import { hexOf, shaped } from './shapes.js';

export interface Command {
  /** As lightningd shows it. It also gives the parameters' names and order. */
  usage: string;
  description: string;
  run(keeper: PenaltyKeeper, params: Record<string, unknown>, defaultPort: number): Promise<unknown>;
}

/** Of each kind of appointment, for each tower. */
const MOST_LISTED = 10_000;
const NOT_FOUND = { error: 'Appointment not found', error_code: 36 };
const BAD = 'a parameter is wrong';

const toHex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex');

/** Takes a list or an object, as JSON-RPC allows. */
export function nameParams({ usage }: Pick<Command, 'usage'>, params: unknown): Record<string, unknown> {
  const names: string[] = usage.match(/\w+/g) ?? [];
  const given =
    typeof params === 'object' && !Array.isArray(params)
      ? Object.entries(params ?? {})
      : [params ?? []].flat().map((value: unknown, index) => [names[index] ?? '', value] as const);
  if (given.some(([name]) => !names.includes(name)))
    throw new OperatorError(usage ? `the parameters are: ${usage}` : 'this command has no parameters');
  return Object.fromEntries(given.filter(([, value]) => value !== null));
}

function findTower(keeper: PenaltyKeeper, params: unknown): KeptTower {
  const { tower_id: id } = shaped(z.object({ tower_id: hexOf(33) }), params, BAD);
  const tower = keeper.towers().find((each) => each.id === id);
  if (!tower) throw new OperatorError(`Unknown tower ${id}: see listtowers, or run registertower`);
  return tower;
}

const locatorOf = (params: unknown): string => shaped(z.object({ locator: hexOf(16) }), params, BAD).locator;

function towerUri(params: unknown, defaultPort: number): string {
  const given = z.object({ tower_id: z.string(), host: z.string().optional(), port: z.int().optional() });
  const { tower_id: id, host, port } = shaped(given, params, BAD);
  if (id.includes('@') && host !== undefined)
    throw new OperatorError('give the host once: after the @, or by itself');
  const uri = id.includes('@') ? id : `${id.trim()}@${host ?? 'localhost'}`;
  const { publicKey, ...address } = parseTowerUri(uri, defaultPort);
  return `${toHex(publicKey)}@${netAddress({ address: { ...address, port: port ?? address.port } })}`;
}

export function netAddress({ address }: { address: { host: string; port: number; tls?: boolean } }): string {
  return `${address.tls ? 'https' : 'http'}://${formatAddress(address)}`;
}

export function describeState({ state, isSubscribed }: KeptTowerStatus): string {
  if (state === 'misbehaving') return state;
  if (!isSubscribed) return 'subscription_error';
  return { reachable: 'reachable', retrying: 'temporary_unreachable', idle: 'unreachable' }[state];
}

const describeRegistration = (registration: SignedRegistration): object => ({
  user_id: registration.userId,
  available_slots: registration.availableSlots,
  subscription_start: registration.subscriptionStart,
  subscription_expiry: registration.subscriptionExpiry,
  subscription_signature: registration.signature,
});

/** A registration that is wrongly signed has no place in these fields. */
function describeProof(proof: MisbehaviorProof | undefined): object | undefined {
  if (proof?.locator === undefined) return undefined;
  const signed = Buffer.from(proof.signedBytes, 'hex');
  return {
    locator: proof.locator,
    appointment_receipt: {
      user_signature: signed.subarray(0, -4).toString(),
      start_block: signed.readUInt32BE(signed.length - 4),
      signature: proof.signature,
    },
    recovered_id: proof.recoveredId,
  };
}

async function firstOf<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const first: Item[] = [];
  for await (const item of items) if (first.push(item) === MOST_LISTED) break;
  return first;
}

async function describeTower(
  tower: KeptTower,
  show: (appointments: Appointment[]) => unknown,
): Promise<object> {
  const status = await tower.status();
  const omitted = (count: number): number | undefined =>
    count > MOST_LISTED ? count - MOST_LISTED : undefined;
  return {
    net_addr: netAddress(tower),
    available_slots: status.availableSlots,
    subscription_start: status.registration?.subscriptionStart ?? 0,
    subscription_expiry: status.subscriptionExpiry,
    status: describeState(status),
    pending_appointments: show(await firstOf(tower.appointments('pending'))),
    pending_appointments_omitted: omitted(status.pending),
    invalid_appointments: show(await firstOf(tower.appointments('refused'))),
    invalid_appointments_omitted: omitted(status.refused),
  };
}

const asLocators = (appointments: Appointment[]): string[] => [
  ...new Set(appointments.map(({ locator }) => toHex(locator))),
];

const asBlobs = (appointments: Appointment[]): object =>
  Object.fromEntries(
    appointments.map(({ locator, encryptedBlob, toSelfDelay }) => [
      toHex(locator),
      { encrypted_blob: toHex(encryptedBlob), to_self_delay: toSelfDelay },
    ]),
  );

async function askAppointment(tower: KeptTower, locator: string): Promise<object> {
  const found = await (await tower.client()).getAppointment(Buffer.from(locator, 'hex'));
  if (found.status === 'not_found') return NOT_FOUND;
  if (found.status === 'being_watched') {
    const { encryptedBlob: encrypted_blob, toSelfDelay: to_self_delay } = found.appointment;
    return { appointment: { locator, encrypted_blob, to_self_delay }, status: found.status };
  }
  const {
    disputeTxid: dispute_txid,
    penaltyTxid: penalty_txid,
    penaltyRawtx: penalty_rawtx,
  } = found.appointment;
  return { appointment: { dispute_txid, penalty_txid, penalty_rawtx }, status: found.status };
}

export const TOWER_COMMANDS: Record<string, Command> = {
  registertower: {
    usage: 'tower_id [host] [port]',
    description: 'Adds a tower, or renews with it, and sends it every penalty that is kept',
    run: async (keeper, params, defaultPort) =>
      describeRegistration(await keeper.register(towerUri(params, defaultPort))),
  },
  listtowers: {
    usage: '',
    description: 'Lists the towers, with what each has not been sent',
    async run(keeper) {
      const towers: Record<string, object> = {};
      for (const tower of keeper.towers()) towers[tower.id] = await describeTower(tower, asLocators);
      return towers;
    },
  },
  gettowerinfo: {
    usage: 'tower_id',
    description: 'Shows one tower, with its receipts',
    async run(keeper, params) {
      const tower = findTower(keeper, params);
      const { held, state } = await tower.status();
      const receipts = new Map<string, string>();
      for await (const { locator, receipt } of tower.receipts())
        if (receipts.set(locator, receipt.signature).size === MOST_LISTED) break;
      return {
        ...(await describeTower(tower, asBlobs)),
        appointments: Object.fromEntries(receipts),
        appointments_omitted: held > MOST_LISTED ? held - receipts.size : undefined,
        misbehaving_proof: state === 'misbehaving' ? describeProof(await tower.proof()) : undefined,
      };
    },
  },
  retrytower: {
    usage: 'tower_id',
    description: 'Tries a tower now, also with the appointments that it has refused',
    async run(keeper, params) {
      const tower = findTower(keeper, params);
      await tower.retry();
      return `Retrying ${tower.id}`;
    },
  },
  abandontower: {
    usage: 'tower_id',
    description: 'Stops using a tower. The penalties stay, for the others',
    async run(keeper, params) {
      const { id } = findTower(keeper, params);
      await keeper.abandon(id);
      return `${id} successfully abandoned`;
    },
  },
  pingtower: {
    usage: 'tower_id',
    description: 'Sees whether a tower answers',
    async run(keeper, params) {
      await (await findTower(keeper, params).client()).ping();
      return 'Tower is reachable';
    },
  },
  getsubscriptioninfo: {
    usage: 'tower_id',
    description: 'Asks a tower about the subscription',
    async run(keeper, params) {
      const info = await (await findTower(keeper, params).client()).getSubscriptionInfo();
      const { availableSlots: available_slots, subscriptionExpiry: subscription_expiry, locators } = info;
      return { available_slots, subscription_expiry, locators };
    },
  },
  getappointment: {
    usage: 'tower_id locator',
    description: 'Asks a tower about one appointment',
    run: (keeper, params) =>
      askAppointment(findTower(keeper, params), locatorOf(params)).catch((error: unknown) => {
        if (!(error instanceof TowerError) || error.code === undefined) throw error;
        return { error: error.message, error_code: error.code };
      }),
  },
  getregistrationreceipt: {
    usage: 'tower_id',
    description: 'Shows the latest receipt for a subscription',
    async run(keeper, params) {
      const { registration } = await findTower(keeper, params).status();
      if (!registration) throw new OperatorError('this tower has given no receipt yet: run registertower');
      return describeRegistration(registration);
    },
  },
  getappointmentreceipt: {
    usage: 'tower_id locator',
    description: "Shows a tower's receipt for one appointment",
    async run(keeper, params) {
      const [tower, locator] = [findTower(keeper, params), locatorOf(params)];
      const { receipt } = (await firstOf(tower.receipts(locator))).at(-1) ?? {};
      if (!receipt) throw new OperatorError(`Cannot find ${locator} among the receipts of ${tower.id}`);
      return {
        user_signature: receipt.userSignature,
        start_block: receipt.startBlock,
        signature: receipt.signature,
      };
    },
  },
};
