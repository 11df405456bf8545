// What the tower leans on: its sources of blocks, and its ways to tell of trouble.
import { html } from 'hono/html';
import { formatCount } from '../../common/format.js';
import { describeAlerts } from '../alert-state.js';
import { explainSource, type SourceReport, type Status } from '../status.js';
import { absent, prose, sentence, tag, type Markup } from './markup.js';

const atBlock = (height: number | null): string => (height === null ? '' : `block ${formatCount(height)}`);

function sourceEntry(source: SourceReport, status: Status): Markup {
  const { name, state, height, peers = [] } = source;
  const detail = explainSource(source, status);
  const tone = state === 'ok' ? 'good' : status.watching || state === 'connecting' ? 'warn' : 'bad';
  return html`<div class="entry">
    <div class="line">
      ${tag(tone, state)}<code>${name}</code><span class="soft end">${atBlock(height)}</span>
    </div>
    ${detail === null ? '' : html`<p class="soft">${prose(sentence(`it ${detail}`))}</p>`}
    ${peers.map(
      (peer) =>
        html`<div class="line peer">
          <code>${peer.address}</code>
          <span class="soft end"
            >${peer.fault ?? (atBlock(peer.height) || 'connected')}${peer.pruned ? ', pruned' : ''}</span
          >
        </div>`,
    )}
  </div>`;
}

export function sourcesPart(status: Status): Markup {
  const sources = status.watch?.nodes;
  if (!sources) return absent('sources');
  return html`<section id="sources" class="card half">
    <div class="head"><h2>Bitcoin nodes and peers</h2></div>
    ${sources.length > 0 ? sources.map((each) => sourceEntry(each, status)) : html`<p class="soft">None has been tried yet.</p>`}
  </section>`;
}

export function alertsPart({ alerts, problems }: Status): Markup {
  if (!alerts) return absent('alerts');
  const isFailing = problems.some(({ key }) => /^(webhook|ntfy|heartbeat|\w+-alerts)$/.test(key));
  const label = alerts.nobody_told
    ? tag('warn', 'off')
    : isFailing
      ? tag('warn', 'failing')
      : tag('good', 'on');
  return html`<section id="alerts" class="card half">
    <div class="head">
      <h2>Alerts</h2>
      ${label}
    </div>
    <p>${prose(sentence(describeAlerts(alerts)))}</p>
    ${alerts.nobody_told ? '' : html`<p class="note">To try them, run <code>bartizan alerts test</code>.</p>`}
  </section>`;
}
