// The chart of backups over time.
import { html } from 'hono/html';
import type { Bar, Range } from '../activity.js';
import { formatCount, plural } from '../../common/format.js';
import type { Markup } from './markup.js';

const WORDS: Record<Range, { span: string; unit: string; label: (start: string) => string }> = {
  '48h': {
    span: '48 hours',
    unit: 'an hour',
    label: (start) => `${start.slice(0, 10)} ${start.slice(11, 16)} UTC`,
  },
  '30d': { span: '30 days', unit: 'a day', label: (start) => start.slice(0, 10) },
};

function column({ start, lnd, teos }: Bar, index: number, peak: number, range: Range): Markup {
  // One backup among thousands still shows.
  const heightOf = (count: number): number =>
    count === 0 ? 0 : Math.max(1, Math.round((97 * count) / peak));
  const [lower, upper] = [heightOf(lnd), heightOf(teos)];
  const x = 10 * index;
  return html`<g>
    <title>${WORDS[range].label(start)}: ${plural(lnd + teos, 'backup')}</title>
    <rect class="slot" x="${x}" width="10" height="100" />
    <rect class="lnd" x="${x + 1}" y="${100 - lower}" width="8" height="${lower}" />
    <rect class="teos" x="${x + 1}" y="${100 - lower - upper}" width="8" height="${upper}" />
  </g>`;
}

export function chartPart(bars: Bar[], range: Range): Markup {
  const { span, unit } = WORDS[range];
  const peak = Math.max(...bars.map(({ lnd, teos }) => lnd + teos));
  const total = bars.reduce((sum, { lnd, teos }) => sum + lnd + teos, 0);
  const summary = `${plural(total, 'backup')} in ${span}`;
  const buttons = Object.entries(WORDS).map(
    ([name, words]) =>
      html`<button
        id="range-${name}"
        data-view="range"
        value="${name}"
        aria-pressed="${String(name === range)}"
      >
        ${words.span}
      </button>`,
  );
  const legend = bars.some(({ teos }) => teos > 0)
    ? html`<span><span class="lnd">■</span> lnd <span class="teos">■</span> teos</span>`
    : '';
  return html`<section id="chart" class="card half">
    <div class="head">
      <h2>Backups over time</h2>
      ${buttons}
    </div>
    <div class="axis">
      <span>${peak > 0 ? `Peak: ${formatCount(peak)} ${unit}` : ''}</span><span>${summary}</span>
    </div>
    <div class="plot">
      <svg
        viewBox="0 0 ${10 * bars.length} 100"
        preserveAspectRatio="none"
        role="img"
        aria-label="${summary}"
      >
        ${bars.map((bar, index) => column(bar, index, peak, range))}
      </svg>
    </div>
    <div class="axis"><span>${span} ago</span>${legend}<span>now</span></div>
  </section>`;
}
