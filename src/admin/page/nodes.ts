// A row for each node that backs up here, those in trouble first.
import { html } from 'hono/html';
import { formatAge, plural } from '../../common/format.js';
import type { NodeReport } from '../node-lookup.js';
import { formatKind, formatSilence, formatUse, STATE_WORDS } from '../node-words.js';
import type { Status } from '../status.js';
import { absent, copyButton, prose, sentence, tag, type Markup, type Tone } from './markup.js';

const TONES: Record<NodeReport['state'], Tone> = {
  ok: 'good',
  unused: 'plain',
  'near-quota': 'warn',
  silent: 'warn',
  refused: 'bad',
  revoked: 'plain',
};
const TROUBLE_ORDER: Partial<Record<Tone, number>> = { bad: 0, warn: 1 };
const ALWAYS_SHOWN = 12;

interface Row {
  node: NodeReport;
  tone: Tone;
  /** It has a breach that the tower cannot answer alone. */
  mustAct: boolean;
}

function nodeRow({ node, tone, mustAct }: Row, uris: string[]): Markup {
  const { id, name, state, refusal, max_bytes, open_breaches: breaches, teos_user_id: user } = node;
  const place = id.replace(':', '-');
  const facts = [
    plural(node.backups, 'backup'),
    `silence allowed: ${formatSilence(node)}`,
    node.has_alert_url ? 'has its own alert address' : 'no alert address of its own',
  ];
  const quota = html`<progress
    class="${node.near_quota ? tone : 'good'}"
    max="${max_bytes}"
    value="${node.bytes}"
    aria-label="Use of the quota"
  ></progress>`;
  return html`<details class="node ${tone}" id="node-${place}">
    <summary id="node-summary-${place}">
      <span class="who"><strong>${name}</strong> <small>${formatKind(node)}</small></span>
      <span><small>Last backup</small> ${formatAge(node.last_backup_at)}</span>
      <span><small>Stored</small> ${formatUse(node)} ${max_bytes === null ? '' : quota}</span>
      <span class="line state">
        ${breaches > 0 ? tag(mustAct ? 'bad' : 'plain', plural(breaches, 'open breach', 'open breaches')) : ''}
        ${mustAct && state === 'ok' ? '' : tag(TONES[state], STATE_WORDS[state])}
      </span>
      ${refusal ? html`<span class="why">${prose(sentence(`refused, since ${refusal.reason}`))}</span>` : ''}
    </summary>
    <div class="more">
      <p>${facts.join(' · ')}</p>
      ${user === null ? '' : html`<p>teos user <code>${user}</code></p>`}
      ${uris.map((uri, index) => html`<p class="line"><code id="uri-${place}-${index}">${uri}</code>${copyButton(`uri-${place}-${index}`, "this invite's URI")}</p>`)}
    </div>
  </details>`;
}

/** `inviteUris` are by node id. */
export function nodesPart(
  { nodes, unlisted_nodes: unlisted }: Status,
  victims: Set<string>,
  inviteUris: Map<string, string[]> | undefined,
): Markup {
  if (!nodes) return absent('nodes');
  const rank = ({ node, tone }: Row): number => TROUBLE_ORDER[tone] ?? (node.state === 'revoked' ? 3 : 2);
  const rows = nodes
    .map((node): Row => {
      const mustAct = victims.has(node.id);
      return { node, mustAct, tone: mustAct ? 'bad' : TONES[node.state] };
    })
    .sort((a, b) => rank(a) - rank(b));
  const shown = Math.max(ALWAYS_SHOWN, rows.filter(({ tone }) => tone in TROUBLE_ORDER).length);
  const list = (some: Row[]): Markup[] => some.map((row) => nodeRow(row, inviteUris?.get(row.node.id) ?? []));
  const rest = rows.slice(shown);
  return html`<section id="nodes" class="card">
    <div class="head"><h2>Lightning nodes</h2></div>
    ${list(rows.slice(0, shown))}
    ${
      rest.length > 0
        ? html`<details id="more-nodes">
            <summary id="more-nodes-summary">${plural(rest.length, 'more node')}</summary>
            ${list(rest)}
          </details>`
        : ''
    }
    ${unlisted ? html`<p class="note">And ${plural(unlisted, 'more teos user')}: see <code>bartizan teos users</code>.</p>` : ''}
  </section>`;
}
