// The tower's URIs, each with a QR code and a copy button.
import { html } from 'hono/html';
import { encode } from 'uqr';
import { doubtReach, type TowerInfo } from '../../common/tower-info.js';
import { copyButton, prose, sentence, type Markup } from './markup.js';

function qrCode(text: string): Markup {
  const { data, size } = encode(text, { border: 4 });
  const modules = data.flatMap((row, y) => row.map((isDark, x) => (isDark ? `M${x} ${y}h1v1h-1z` : '')));
  return html`<svg
    class="qr"
    viewBox="0 0 ${size} ${size}"
    shape-rendering="crispEdges"
    role="img"
    aria-label="QR code of this URI"
  >
    <path d="${modules.join('')}" />
  </svg>`;
}

function entry(title: string, uri: string, id: string): Markup {
  return html`<div class="uri">
    ${qrCode(uri)}
    <div>
      <h3>${title}</h3>
      <code id="${id}">${uri}</code>${copyButton(id, 'this URI')}
    </div>
  </div>`;
}

export function urisPart(info: TowerInfo): Markup {
  const doubt = doubtReach(info.uris);
  return html`<section id="uris" class="card half">
    <div class="head"><h2>Connect a node</h2></div>
    ${info.uris.map((uri, index) => entry('lncli wtclient add', uri, `uri-${index}`))}
    ${info.teos_uris?.map((uri, index) => entry('Eye of Satoshi', uri, `teos-uri-${index}`))}
    <p class="note">
      ${doubt && prose(sentence(doubt))} Whoever has a URI can store backups here. To share the tower, use
      <code>bartizan invite add</code>.
    </p>
  </section>`;
}
