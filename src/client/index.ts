/**
 * `bartizan/client`: clients for wtwire and teos towers. docs/client.md is the manual.
 *
 * `BackupClient` keeps a queue on disk and retries. `PenaltyKeeper` does so for a node's whole history, with
 * teos towers. `TeosClient` and `WtwireSession` store nothing.
 * A txid as bytes is in internal order, and one as text is as a node prints it.
 *
 * @example
 * ```ts
 * import { BackupClient, type Penalty } from 'bartizan/client';
 *
 * async function backUp(towerUri: string, penalty: Penalty): Promise<void> {
 *   const client = await BackupClient.open({ directory: './towers', network: 'mainnet' });
 *   await client.register(towerUri);
 *   await client.queueAppointment(penalty);
 *   const { pending, lastError } = await client.deliver(towerUri);
 *   if (pending > 0) console.warn(`queued, but not delivered: ${lastError}`);
 * }
 * ```
 *
 * @packageDocumentation
 */
export {
  BackupClient,
  type BackupClientOptions,
  type BackupEntry,
  type QueuedBackup,
  type RetrierOptions,
  type RouteOptions,
} from './backup-client.js';
export { checkTower, type CheckOptions, type CheckReport, type CheckStep } from './check.js';
export type { DialOptions } from './dial.js';
export { ClientError, TowerError, type TowerStep } from './errors.js';
export type { TowerSummary } from './known-towers.js';
export type { KeptTower, KeptTowerStatus } from './kept-tower.js';
export {
  PenaltyKeeper,
  type AdoptedTower,
  type ChannelCoverage,
  type PenaltyKeeperOptions,
} from './penalty-keeper.js';
export type { Ranges } from '../common/ranges.js';
export type { BackupStatus } from './queue.js';
export type { SignedAppointmentReceipt, SignedRegistration } from './records.js';
export type { Clock } from './retrier.js';
export type { RetryPolicy } from './retry-policy.js';
export {
  makeAppointment,
  penaltyFault,
  TeosClient,
  type AppointmentStatus,
  type Penalty,
  type SubscriptionInfo,
  type TeosClientOptions,
} from './teos-client.js';
export { MisbehaviorError, SubscriptionError, type MisbehaviorProof } from './teos-errors.js';
export { parseTowerUri, TEOS_PORT, type TowerAddress } from './tower-uri.js';
export { WtwireConnection, type WtwireConnectionOptions } from './wtwire-connection.js';
export {
  makeUpdate,
  WtwireSession,
  type NumberedUpdate,
  type SessionPolicy,
  type SessionTerms,
  type Update,
  type WtwireSessionOptions,
} from './wtwire-session.js';
export type { SessionSummary } from './wtwire-tower.js';
