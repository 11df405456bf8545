// The files of the status page. They are served without the token, so they say nothing of this tower.
import { html } from 'hono/html';
import { shield } from './markup.js';
import { SCRIPT } from './script.js';
import { STYLE } from './style.js';

const ICON =
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><path fill="#4f7cd9" fill-rule="evenodd" ' +
  'd="M4 1h4v3h2V1h4v3h2V1h4v7l-2 2v7l-6 6-6-6v-7L4 8zM11 9v6h2V9z"/></svg>';

export const SHELL = html`<!doctype html>
  <html lang="en">
    <head>
      <meta charset="utf-8" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <title>Bartizan</title>
      <link rel="icon" href="page/icon.svg" />
      <link rel="stylesheet" href="page/style.css" />
      <script type="module" src="page/script.js"></script>
    </head>
    <body>
      <header>
        <img src="page/icon.svg" alt="" />
        <h1>Bartizan</h1>
        <span id="updated"></span>
        <button id="sign-out" hidden>Sign out</button>
      </header>
      <noscript>This page needs JavaScript. <code>bartizan status</code> tells the same.</noscript>
      <form id="login" class="card" hidden>
        <h2>Open the status page</h2>
        <p class="soft">
          Run <code>bartizan page</code> for a link, or paste the token from <code>admin.token</code> in the
          tower's data directory.
        </p>
        <input
          id="token"
          type="password"
          aria-label="Token"
          placeholder="Token"
          autocomplete="off"
          required
        />
        <button>Open</button>
        <p id="login-error" role="alert"></p>
      </form>
      <section id="stale" class="verdict bad" role="alert" hidden>
        ${shield('bad')}
        <div>
          <h2>The tower is not answering</h2>
          <p>It may have stopped, and then your channels are unguarded. <span id="stale-since"></span></p>
        </div>
      </section>
      <main id="parts"></main>
    </body>
  </html>`;

export const ASSETS = [
  { path: '/page/style.css', type: 'text/css', content: STYLE },
  { path: '/page/script.js', type: 'text/javascript', content: SCRIPT },
  { path: '/page/icon.svg', type: 'image/svg+xml', content: ICON },
];
