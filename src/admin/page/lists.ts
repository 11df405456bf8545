// The page's lists: breaches, sessions, and what healing left unguarded.
import { html } from 'hono/html';
import { explainBreach, formatCountdown, isAlarming, type BreachReport } from '../breaches.js';
import {
  formatAge,
  formatCount,
  formatDuration,
  formatFeeRate,
  formatRange,
  plural,
  shortHex,
} from '../../common/format.js';
import { formatFill, type SessionReport } from '../sessions.js';
import { explainStuck, type Status } from '../status.js';
import { absent, copyButton, prose, sentence, tag, type Markup, type Tone } from './markup.js';

const BLOCK_MS = 10 * 60_000;

function toneOf(breach: BreachReport): Tone {
  const { state, settled_by } = breach;
  if (isAlarming(breach)) return 'bad';
  if (state === 'detected' || state === 'sent') return 'warn';
  return settled_by === 'unknown' ? 'plain' : 'good';
}

function breachEntry(breach: BreachReport): Markup {
  const { id, blocks_left: left, raw_penalty: raw, amount_sat: amount } = breach;
  const tone = toneOf(breach);
  const time = left ? `, about ${formatDuration(left * BLOCK_MS)}` : '';
  const facts = [
    amount === null ? [] : `${formatCount(amount)} sat`,
    breach.protocol,
    `seen ${formatAge(breach.detected_at)}`,
  ];
  return html`<article class="entry breach ${tone}">
    <div class="line">
      ${tag(tone, breach.refused ? 'refused' : breach.state)}<strong>${breach.node.name}</strong
      ><code>${shortHex(breach.breach_txid)}…</code>
      <span class="soft">${facts.flat().join(' · ')}</span>
      ${left === null ? '' : html`<span class="countdown">${formatCountdown(breach)}${time}</span>`}
    </div>
    ${left === null ? '' : html`<progress max="${breach.csv_delay}" value="${left}" aria-label="Blocks left"></progress>`}
    <details id="breach-${id}">
      <summary id="breach-summary-${id}">${prose(sentence(explainBreach(breach)))}</summary>
      Breach txid <code>${breach.breach_txid}</code>
      ${raw === null ? '' : html`Penalty txid <code>${breach.penalty_txid}</code> Raw penalty <code id="raw-${id}">${raw}</code>${copyButton(`raw-${id}`, 'the raw penalty')}`}
    </details>
  </article>`;
}

export function breachesPart(id: string, title: string, breaches: BreachReport[], total: number): Markup {
  const more = total - breaches.length;
  return html`<section id="${id}" class="card">
    <div class="head"><h2>${title}</h2></div>
    ${total === 0 ? html`<p class="soft">None.</p>` : breaches.map(breachEntry)}
    ${more > 0 ? html`<p class="note">And ${formatCount(more)} more: see <code>bartizan breaches list</code>.</p>` : ''}
  </section>`;
}

const SESSION_COLUMNS: Record<string, (session: SessionReport) => Markup | string> = {
  Session: ({ id, client_key, invite, stuck, unguarded }) =>
    html`${id}
      <code class="soft">${shortHex(client_key)}…</code> ${invite === null ? '' : tag('plain', invite)}
      ${stuck ? tag('bad', 'stuck') : ''} ${unguarded.length > 0 ? tag('warn', 'has gaps') : ''}`,
  Type: ({ type }) => type,
  'Fee rate': (session) => formatFeeRate(session.sweep_fee_rate),
  Fill: (session) =>
    html`${formatFill(session)}<progress
        max="${session.max_updates}"
        value="${session.last_applied}"
        aria-hidden="true"
      ></progress>`,
  'Last used': (session) => formatAge(session.last_used_at),
  'Last refusal': ({ last_refusal: refusal }) =>
    refusal ? `${refusal.meaning}, ${formatAge(refusal.at)}` : 'none',
};

export function sessionsPart(sessions: SessionReport[], next: number | null, isPaged: boolean): Markup {
  const columns = Object.entries(SESSION_COLUMNS);
  const rows = sessions.map(
    (session) =>
      html`<tr>
        ${columns.map(([name, cell]) => html`<td data-label="${name}">${cell(session)}</td>`)}
      </tr>`,
  );
  const table = html`<table>
    <thead>
      <tr>
        ${columns.map(([name]) => html`<th>${name}</th>`)}
      </tr>
    </thead>
    <tbody>
      ${rows}
    </tbody>
  </table>`;
  return html`<section id="sessions" class="card">
    <div class="head"><h2>lnd sessions</h2></div>
    ${rows.length > 0 ? table : html`<p class="soft">None. A node opens its sessions once you add this tower to it.</p>`}
    <div class="pager">
      ${isPaged ? html`<button id="newest" data-view="after">Newest</button>` : ''}
      ${next === null ? '' : html`<button id="older" data-view="after" value="${next}">Older</button>`}
    </div>
  </section>`;
}

export function healingPart(healing: Status['healing']): Markup {
  if (!healing || healing.stuck_sessions + healing.adopted_sessions + healing.unguarded_updates === 0) {
    return absent('healing');
  }
  const entry = (label: Markup, key: string, text: string): Markup =>
    html`<div class="entry">
      <div class="line">${label}<code>${shortHex(key)}…</code>${sentence(text)}</div>
    </div>`;
  const counts = [
    plural(healing.stuck_sessions, 'stuck session'),
    plural(healing.adopted_sessions, 'adopted session'),
    plural(healing.unguarded_updates, 'unguarded state'),
  ];
  return html`<section id="healing" class="card">
    <div class="head">
      <h2>${healing.stuck_sessions > 0 ? 'Clients ahead of the tower' : 'Unguarded states'}</h2>
      <span class="soft">${counts.join(' · ')}</span>
    </div>
    ${healing.latest_stuck.map((stuck) => entry(tag('bad', 'stuck'), stuck.client_key, explainStuck(stuck)))}
    ${healing.latest_gaps.map((gap) =>
      entry(
        tag('warn', 'gap'),
        gap.client_key,
        `unguarded sequence numbers: ${formatRange(gap.first_seq, gap.last_seq)}`,
      ),
    )}
  </section>`;
}
