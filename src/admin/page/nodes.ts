// A card for each node that backs up here, those in trouble first.
import { html } from 'hono/html';
import { formatAge, formatCount, plural } from '../../common/format.js';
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

interface Card {
  node: NodeReport;
  tone: Tone;
  /** It has a breach that the tower cannot answer alone. */
  mustAct: boolean;
}

function nodeCard({ node, tone, mustAct }: Card, uris: string[]): Markup {
  const { id, name, state, refusal, max_bytes, open_breaches: breaches, teos_user_id: user } = node;
  const place = id.replace(':', '-');
  const facts = [
    ['Backups', formatCount(node.backups)],
    ['Silence allowed', formatSilence(node)],
    ['Own alert address', node.has_alert_url ? 'set' : 'none'],
  ];
  return html`<article class="node ${tone}" id="node-${place}">
    <div class="line">
      <h3>${name}</h3>
      ${breaches > 0 ? tag(mustAct ? 'bad' : 'plain', plural(breaches, 'open breach', 'open breaches')) : ''}
      ${mustAct && state === 'ok' ? '' : tag(TONES[state], STATE_WORDS[state])}
    </div>
    <dl>
      <div>
        <dt>Last backup</dt>
        <dd>${formatAge(node.last_backup_at)}</dd>
      </div>
      <div>
        <dt>Stored</dt>
        <dd>${formatUse(node)}</dd>
      </div>
    </dl>
    ${max_bytes === null ? '' : html`<progress class="${node.near_quota ? tone : ''}" max="${max_bytes}" value="${node.bytes}" aria-label="Use of the quota"></progress>`}
    ${refusal ? html`<p class="why">${prose(sentence(`refused, since ${refusal.reason}`))}</p>` : ''}
    <details id="about-${place}">
      <summary id="about-summary-${place}">${formatKind(node)}</summary>
      <dl>
        ${facts.map(
          ([label, value]) =>
            html`<div>
              <dt>${label}</dt>
              <dd>${value}</dd>
            </div>`,
        )}
      </dl>
      ${user === null ? '' : html`<p>teos user <code>${user}</code></p>`}
      ${uris.map(
        (uri, index) =>
          html`<p><code id="uri-${place}-${index}">${uri}</code></p>
            ${copyButton(`uri-${place}-${index}`, "this invite's URI")}`,
      )}
    </details>
  </article>`;
}

/** `inviteUris` are by node id. */
export function nodesPart(
  { nodes, unlisted_nodes: unlisted }: Status,
  victims: Set<string>,
  inviteUris: Map<string, string[]> | undefined,
): Markup {
  if (!nodes) return absent('nodes');
  const rank = ({ node, tone }: Card): number => TROUBLE_ORDER[tone] ?? (node.state === 'revoked' ? 3 : 2);
  const cards = nodes
    .map((node): Card => {
      const mustAct = victims.has(node.id);
      return { node, mustAct, tone: mustAct ? 'bad' : TONES[node.state] };
    })
    .sort((a, b) => rank(a) - rank(b));
  const shown = Math.max(ALWAYS_SHOWN, cards.filter(({ tone }) => tone in TROUBLE_ORDER).length);
  const grid = (some: Card[]): Markup =>
    html`<div class="nodes">${some.map((card) => nodeCard(card, inviteUris?.get(card.node.id) ?? []))}</div>`;
  const rest = cards.slice(shown);
  return html`<section id="nodes" aria-label="Nodes">
    ${grid(cards.slice(0, shown))}
    ${
      rest.length > 0
        ? html`<details id="more-nodes">
            <summary id="more-nodes-summary">${plural(rest.length, 'more node')}</summary>
            ${grid(rest)}
          </details>`
        : ''
    }
    ${unlisted ? html`<p class="note">And ${plural(unlisted, 'more teos user')}: see <code>bartizan teos users</code>.</p>` : ''}
  </section>`;
}
