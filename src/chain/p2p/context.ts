// What the parts of one peer-to-peer source share.
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { WireError } from '../../../wire/errors.js';
import type { Network } from '../../../wire/networks.js';
import { MagicError } from '../../../wire/peer-frames.js';
import type { Address } from '../../common/address.js';
import { messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/log.js';
import type { NodeFault } from '../source.js';

/** It has a time limit of its own, and `signal` ends the attempt. */
export type Dialler = (address: Address, signal: AbortSignal) => Promise<Socket>;

/** The IP addresses of a name. */
export type Resolver = (name: string, signal: AbortSignal) => Promise<string[]>;

export interface PeerTiming {
  /** How long a peer may leave a request unanswered. */
  patienceMs: number;
  /** How long a peer has a request to itself, unless it delivers briskly. */
  headStartMs: number;
  /** Between two requests for headers, which also show that a peer is alive. */
  heartbeatMs: number;
  /** The first pause after a failure. Later ones double. */
  redialMs: number;
  /** Between two questions about a penalty that no mempool has shown. */
  probeMs: number;
  /** Until such a penalty is offered again. Later pauses double. */
  retellMs: number;
  /** Between two reviews of the public peers. */
  upkeepMs: number;
}

export const PEER_TIMING: PeerTiming = {
  patienceMs: 20_000,
  headStartMs: 2000,
  heartbeatMs: 15_000,
  redialMs: 250,
  probeMs: 1000,
  retellMs: 30_000,
  upkeepMs: 60_000,
};

export interface PeerContext {
  network: Network;
  dial: Dialler;
  userAgent: string;
  timing: PeerTiming;
  log: Logger;
  /** Aborted when the source is closed. */
  signal: AbortSignal;
}

/** Why a peer is of no use. The message is a clause, such as `it hung up`. */
export class PeerFault extends Error {
  constructor(
    readonly state: NodeFault | 'syncing',
    message: string,
  ) {
    super(message);
  }

  static from(error: unknown): PeerFault {
    if (error instanceof PeerFault) return error;
    if (error instanceof MagicError) return new PeerFault('wrong-chain', error.message);
    return new PeerFault(error instanceof WireError ? 'faulty' : 'unreachable', messageOf(error));
  }

  /** Not just the luck of the line. */
  get isMisconduct(): boolean {
    return this.state !== 'unreachable' && this.state !== 'hung';
  }
}

export const doubled = (firstMs: number, times: number, mostMultiple: number): number =>
  firstMs * Math.min(2 ** times, mostMultiple);

/** Ends early, and quietly, when `signal` is aborted. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  try {
    await sleep(ms, undefined, { signal });
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
