// All that the status page shows of a tower. Every part is always there, with its id, for the script to swap.
import { html } from 'hono/html';
import type { TowerInfo } from '../../common/tower-info.js';
import type { Bar, Range } from '../activity.js';
import type { BreachReport } from '../breaches.js';
import { formatAge, formatBytes, formatCount, plural } from '../../common/format.js';
import { describeDisk } from '../disk.js';
import { causesOf, type Cause } from '../node-words.js';
import { describeScrub } from '../scrub.js';
import type { SessionReport } from '../sessions.js';
import {
  countBackups,
  describeStanding,
  formatHeight,
  verdictOf,
  victimsOf,
  type Status,
} from '../status.js';
import { describeVerification, NEVER_VERIFIED } from '../verifications.js';
import { chartPart } from './chart.js';
import { breachesPart, healingPart, sessionsPart } from './lists.js';
import { absent, prose, sentence, shield, type Markup } from './markup.js';
import { nodesPart } from './nodes.js';
import { alertsPart, sourcesPart } from './tower.js';
import { urisPart } from './uris.js';

export interface Lists {
  bars: Bar[];
  closed: BreachReport[];
  /** By node id. */
  inviteUris: Map<string, string[]>;
  sessions: SessionReport[];
  next: number | null;
}

interface View {
  status: Status;
  info: TowerInfo;
  range: Range;
  /** The sessions are not the newest. */
  isPaged: boolean;
  /** Undefined when the database does not answer. */
  lists: Lists | undefined;
}

function causeEntry({ who, words, since }: Omit<Cause, 'severity'>): Markup {
  return html`<li>
    ${who && html`<strong>${who}:</strong>`} ${prose(sentence(words))}
    ${since && html`<span class="soft">Began ${formatAge(since)}.</span>`}
  </li>`;
}

function verdictPart(status: Status): Markup {
  const { network, watching, watch, backups, problems, nodes, alerts } = status;
  const urgent = victimsOf(status).map(({ name }) => ({
    who: name,
    words: 'bring this node online now',
    since: null,
  }));
  const { tone, headline } = verdictOf(status);
  const held = countBackups(backups);
  const summary = watching
    ? `Watching ${network} at block ${formatHeight(watch?.scanned_height ?? null)}` +
      (held > 0 ? `, for ${plural(held, 'revoked state')}.` : '.')
    : `A breach on ${network} may go unanswered until this is put right.`;
  return html`<section id="verdict" class="verdict ${tone}" role="status">
    ${shield(tone)}
    <div>
      <h2>${headline}</h2>
      <p>${summary}</p>
      ${[...describeStanding(status)].map(([label, words]) => html`<p>${label}: ${words}.</p>`)}
      ${alerts?.nobody_told ? html`<p>No alerts are set up, so nobody will be told of trouble.</p>` : ''}
      ${
        problems.length > 0
          ? html`<ul>
              ${[...urgent, ...causesOf(problems, nodes)].map(causeEntry)}
            </ul>`
          : ''
      }
    </div>
  </section>`;
}

function figuresPart({ watch, backups, scrub, verifications }: Status, info: TowerInfo): Markup {
  if (!watch || !backups) return absent('figures');
  const { lnd, teos } = backups;
  const node = watch.nodes.some(({ state }) => state === 'ok' || state === 'cut-off')
    ? 'the node is at'
    : 'the node was last at';
  const figures = [
    [
      'Scanned block',
      formatHeight(watch.scanned_height),
      watch.node_height === null ? 'no node has answered' : `${node} ${formatCount(watch.node_height)}`,
    ],
    ['Stored', formatBytes(backups.bytes), `last backup ${formatAge(backups.last_backup_at)}`],
    ['lnd updates', formatCount(lnd.updates), `in ${plural(lnd.sessions, 'session')}`],
  ];
  if (info.teos_id !== undefined || teos.users > 0) {
    figures.push(['teos appointments', formatCount(teos.appointments), `of ${plural(teos.users, 'user')}`]);
  }
  if (scrub) figures.push(['Last scrub', formatAge(scrub.last_scrub_at), describeScrub(scrub)]);
  if (verifications?.length === 0 && lnd.updates > 0)
    figures.push(['Last verified', 'never', NEVER_VERIFIED]);
  for (const each of verifications ?? [])
    figures.push(['Last verified', formatAge(each.verified_at), describeVerification(each)]);
  return html`<dl id="figures" class="figures">
    ${figures.map(
      ([name, value, note]) =>
        html`<div class="card">
          <dt>${name}</dt>
          <dd class="value">${value}</dd>
          <dd class="soft">${prose(note ?? '')}</dd>
        </div>`,
    )}
  </dl>`;
}

function footerPart({ version, network, disk }: Status): Markup {
  const room = disk ? [`Free disk: ${formatBytes(disk.free_bytes)} ${describeDisk(disk)}`] : [];
  return html`<footer id="about">${[`Bartizan ${version} on ${network}`, ...room].join(' · ')}</footer>`;
}

export function renderParts({ status, info, range, isPaged, lists }: View): Markup {
  const { breaches } = status;
  const open = breaches?.open ?? 0;
  const closed = Object.values(breaches?.by_state ?? {}).reduce((sum, count) => sum + count, 0) - open;
  return html`${[
    verdictPart(status),
    breaches && open > 0
      ? breachesPart('breaches', 'Open breaches', breaches.most_urgent, open)
      : absent('breaches'),
    nodesPart(status, new Set(victimsOf(status).map(({ id }) => id)), lists?.inviteUris),
    figuresPart(status, info),
    sourcesPart(status),
    alertsPart(status),
    lists ? chartPart(lists.bars, range) : absent('chart'),
    urisPart(info),
    healingPart(status.healing),
    lists ? sessionsPart(lists.sessions, lists.next, isPaged) : absent('sessions'),
    lists && (closed > 0 || open === 0)
      ? breachesPart('past-breaches', closed > 0 ? 'Past breaches' : 'Breaches', lists.closed, closed)
      : absent('past-breaches'),
    footerPart(status),
  ]}`;
}
