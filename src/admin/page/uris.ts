// The tower's URIs, each with a QR code and a copy button.
import { html } from 'hono/html';
import { encode } from 'uqr';
import { dialable, formatAddress, parseAddress } from '../../common/address.js';
import type { TowerInfo } from '../../common/tower-info.js';
import { copyButton, type Markup } from './markup.js';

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

const addressOf = (uri: string): string => uri.slice(uri.indexOf('@') + 1);

/** The teos listener, under the first name that the tower advertises, if it listens on every interface. */
function teosUris({ teos_id: id, teos_listeners: listeners = [], uris }: TowerInfo): string[] {
  const names = uris
    .map((uri) => parseAddress(addressOf(uri), 0).host)
    .filter((host) => !host.endsWith('.onion'));
  return listeners.map((listener) => {
    const bound = parseAddress(listener, 0);
    const local = dialable(bound);
    const host = local.host === bound.host ? bound.host : (names[0] ?? local.host);
    return `${id}@${formatAddress({ host, port: bound.port })}`;
  });
}

export function urisPart(info: TowerInfo): Markup {
  const isLocal = info.uris.every((uri) => /^(127\.|\[::1\])/.test(addressOf(uri)));
  return html`<section id="uris" class="card half">
    <div class="head"><h2>Connect a node</h2></div>
    ${info.uris.map((uri, index) => entry('lncli wtclient add', uri, `uri-${index}`))}
    ${teosUris(info).map((uri, index) => entry('Eye of Satoshi', uri, `teos-uri-${index}`))}
    <p class="note">
      ${isLocal ? html`For a node on another machine, set <code>--externalip</code>.` : ''} Whoever has a URI
      can store backups here. To share the tower, use <code>bartizan invite add</code>.
    </p>
  </section>`;
}
