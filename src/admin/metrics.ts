// Prometheus metrics. They are served without the token, and then hold numbers only: no key, name or address.
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { Code } from '../../wire/messages.js';
import { type ProtocolName, type TowerEvents, PROTOCOL_NAMES } from '../common/events.js';
import type { Stoppable } from '../common/repeat.js';
import { withoutKeys } from './health.js';
import { addNodeGauges } from './node-metrics.js';
import type { Status } from './status.js';

export const METRICS_CONTENT_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

const COMMIT_BUCKETS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** Made anew for each scrape, so that a figure which cannot be read is absent and not stale. */
function gaugesOf(status: Status, hasToken: boolean): Registry {
  const { ready, watching, problems, watch, backups, breaches, healing, scrub, retiring, restored } = status;
  const registry = new Registry();
  const family = (name: string, help: string, labelNames: string[] = []): Gauge =>
    new Gauge({ name: `bartizan_${name}`, help, labelNames, registers: [registry] });
  const gauge = (name: string, help: string, value: number | boolean | null | undefined): void => {
    if (value !== null && value !== undefined) family(name, help).set(Number(value));
  };

  gauge('ready', '1 if no problem is critical, as /readyz says.', ready);
  gauge('watching', '1 if some process of this tower is reading new blocks.', watching);
  gauge('retiring', '1 if new sessions and users are refused by --retire.', retiring);
  gauge(
    'restored_backup_timestamp_seconds',
    'When the backup was made from which the store was restored, or 0.',
    restored ? Date.parse(restored.backup_created_at) / 1000 : 0,
  );
  const problem = family('problem', '1 for each problem that is present.', ['key', 'severity']);
  for (const { key, severity } of hasToken ? problems : problems.map(withoutKeys))
    problem.set({ key, severity }, 1);
  if (watch) {
    const { scanned_height: scanned, node_height: node } = watch;
    const unread = watch.gaps.reduce((sum, gap) => sum + gap.last_height - gap.first_height + 1, 0);
    const lag = scanned === null || node === null ? null : Math.max(0, node - scanned);
    gauge('scanned_height', 'The last block that was scanned.', scanned);
    gauge('node_height', "The Bitcoin node's height when it last answered.", node);
    gauge('scan_lag_blocks', 'Blocks that the node has and the tower has not scanned.', lag);
    gauge('unread_blocks', 'Blocks that were pruned before they were scanned.', unread);
  }
  if (backups) {
    const { lnd, teos, last_backup_at: last } = backups;
    gauge('sessions', 'Stored lnd sessions.', lnd.sessions);
    gauge('stored_updates', 'Stored lnd updates.', lnd.updates);
    gauge('teos_users', 'Registered teos users.', teos.users);
    gauge('teos_appointments', 'Stored teos appointments.', teos.appointments);
    const bytes = family('stored_bytes', 'Bytes of stored backups.', ['protocol']);
    for (const protocol of PROTOCOL_NAMES) bytes.set({ protocol }, backups[protocol].bytes);
    gauge(
      'last_backup_timestamp_seconds',
      'When the last backup came.',
      last === null ? null : Date.parse(last) / 1000,
    );
  }
  if (status.nodes) addNodeGauges(family, status.nodes, hasToken);
  gauge('disk_free_bytes', 'Free room under the data directory.', status.disk?.free_bytes);
  if (breaches) {
    const byState = family('breaches', 'Breaches on record.', ['state']);
    for (const [state, count] of Object.entries(breaches.by_state)) byState.set({ state }, count);
    gauge(
      'penalty_blocks_left',
      'Blocks left for the most urgent penalty.',
      breaches.most_urgent[0]?.blocks_left,
    );
  }
  gauge('stuck_sessions', 'Sessions whose client is ahead of the tower.', healing?.stuck_sessions);
  gauge('adopted_sessions', 'Sessions that healing adopted.', healing?.adopted_sessions);
  gauge(
    'unguarded_updates',
    'Sequence numbers that were lost, or that healing stepped over.',
    healing?.unguarded_updates,
  );
  const scrubbedAt = scrub?.last_scrub_at ? Date.parse(scrub.last_scrub_at) / 1000 : null;
  gauge('last_scrub_timestamp_seconds', 'When the store was last scrubbed.', scrubbedAt);
  gauge('accepted_losses', 'Backups whose loss the operator has accepted.', scrub?.accepted_losses);

  const registers = [registry];
  new Gauge({ name: 'process_resident_memory_bytes', help: 'Resident memory.', registers }).set(
    process.memoryUsage.rss(),
  );
  new Gauge({ name: 'process_start_time_seconds', help: 'When the process started.', registers }).set(
    Math.round(performance.timeOrigin / 1000),
  );
  return registry;
}

export interface Metrics extends Stoppable {
  render(status: Status, hasToken: boolean): Promise<string>;
}

export function startMetrics(events: TowerEvents): Metrics {
  const registry = new Registry();
  const counter = (name: string, help: string, labelNames: string[]): Counter =>
    new Counter({ name: `bartizan_${name}_total`, help, labelNames, registers: [registry] });
  const updates = counter('updates', 'Backups that this process has stored.', ['protocol']);
  const refusals = counter('refusals', "Refused requests, by the protocol's own code.", ['protocol', 'code']);
  const handshakes = counter('handshake_failures', 'Failed lnd handshakes.', ['stage']);
  const dropped = counter('connections_dropped', 'Connections closed unserved.', ['protocol', 'reason']);
  const commits = new Histogram({
    name: 'bartizan_commit_duration_seconds',
    help: 'Time for one flushed commit of backups.',
    labelNames: ['protocol'],
    buckets: COMMIT_BUCKETS,
    registers: [registry],
  });

  // Prometheus sees no increase in a series that starts at 1.
  for (const protocol of PROTOCOL_NAMES) {
    updates.inc({ protocol }, 0);
    commits.zero({ protocol });
    for (const reason of ['denied', 'limit']) dropped.inc({ protocol, reason }, 0);
  }
  for (const code of Object.values(Code)) if (code !== Code.ok) refusals.inc({ protocol: 'lnd', code }, 0);
  for (const stage of ['act1', 'act3', 'init']) handshakes.inc({ stage }, 0);

  const onCommit = (protocol: ProtocolName, backups: number, seconds: number): void => {
    updates.inc({ protocol }, backups);
    commits.observe({ protocol }, seconds);
  };
  const onRefusal = (protocol: ProtocolName, code: number): void => refusals.inc({ protocol, code });
  const onHandshake = (stage: string): void => handshakes.inc({ stage });
  const onDrop = (protocol: ProtocolName, reason: string): void => dropped.inc({ protocol, reason });
  events.on('committed', onCommit).on('refused', onRefusal);
  events.on('handshakeFailed', onHandshake).on('connectionDropped', onDrop);
  return {
    render: (status, hasToken) => Registry.merge([gaugesOf(status, hasToken), registry]).metrics(),
    stop() {
      events.off('committed', onCommit).off('refused', onRefusal);
      events.off('handshakeFailed', onHandshake).off('connectionDropped', onDrop);
      return Promise.resolve();
    },
  };
}
