// The status page's script. The server renders every part; this fetches them with the token and swaps them in.

export const SCRIPT = /* JavaScript */ `
const REFRESH_MS = 5000;
const PATIENCE_MS = 10000;
const byId = (id) => document.getElementById(id);
const view = new URLSearchParams();
const shown = new Map();
let token = localStorage.getItem('token');
let timer, lastAnswer, round = 0;

function setToken(value) {
  token = value;
  if (value) localStorage.setItem('token', value);
  else localStorage.removeItem('token');
}

function askForToken(error = '') {
  setToken(null);
  round += 1;
  shown.clear();
  lastAnswer = undefined;
  byId('parts').replaceChildren();
  byId('login-error').textContent = error;
  setState('login');
}

function setState(state) {
  byId('login').hidden = state !== 'login';
  byId('sign-out').hidden = state === 'login';
  byId('stale').hidden = state !== 'stale';
  document.body.classList.toggle('stale', state === 'stale');
  const time = lastAnswer?.toLocaleString();
  byId('stale-since').textContent = time ? 'What you see below is from ' + time + '.' : '';
  byId('updated').textContent = state === 'live' ? 'Updated ' + lastAnswer.toLocaleTimeString() : '';
  const verdict = state === 'login' ? undefined : byId(state === 'stale' ? 'stale' : 'verdict');
  document.title = (verdict ? verdict.querySelector('h2').textContent + ' · ' : '') + 'Bartizan';
}

// Only changed parts are replaced, and what was open or in focus stays so.
function swapIn(markup) {
  const template = document.createElement('template');
  template.innerHTML = markup;
  const focused = document.activeElement?.id;
  const opened = [...document.querySelectorAll('details[open]')].map((details) => details.id);
  for (const part of [...template.content.children]) {
    if (shown.get(part.id) === part.outerHTML) continue;
    shown.set(part.id, part.outerHTML);
    if (byId(part.id)) byId(part.id).replaceWith(part);
    else byId('parts').append(part);
  }
  for (const id of opened) byId(id)?.setAttribute('open', '');
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

async function refresh() {
  clearTimeout(timer);
  if (!token) return askForToken();
  if (!/^[!-~]+$/.test(token)) return askForToken('That is not the token of this tower.');
  const mine = ++round;
  try {
    const response = await fetch('page/parts?' + view, {
      headers: { Authorization: 'Bearer ' + token },
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    const markup = await response.text();
    if (mine !== round) return;
    if (response.status === 401) return askForToken('That is not the token of this tower.');
    if (!response.ok) throw new Error('HTTP ' + response.status);
    swapIn(markup);
    lastAnswer = new Date();
    setState('live');
  } catch (error) {
    if (mine !== round) return;
    console.info('no answer from the tower:', error);
    setState('stale');
  }
  timer = setTimeout(refresh, REFRESH_MS);
}

// The clipboard API exists only on https and localhost, so a phone on the local network needs the old way.
async function copy(button) {
  const source = byId(button.dataset.copy);
  let isCopied = await navigator.clipboard?.writeText(source.textContent).then(() => true, () => false);
  if (!isCopied) {
    getSelection().selectAllChildren(source);
    isCopied = document.execCommand('copy');
  }
  button.textContent = isCopied ? 'Copied' : 'Selected: copy it now';
  setTimeout(() => (button.textContent = 'Copy'), 2000);
}

function takeTokenFromLink() {
  const given = new URLSearchParams(location.hash.slice(1)).get('token');
  if (given) {
    setToken(given);
    history.replaceState(null, '', location.pathname);
  }
  refresh();
}

document.addEventListener('click', ({ target }) => {
  const button = target.closest('button');
  if (button?.id === 'sign-out') askForToken();
  else if (button?.dataset.copy) copy(button);
  else if (button?.dataset.view) {
    if (button.value) view.set(button.dataset.view, button.value);
    else view.delete(button.dataset.view);
    refresh();
  }
});
byId('login').addEventListener('submit', (event) => {
  event.preventDefault();
  setToken(byId('token').value.trim().replace(/^.*#token=/, ''));
  byId('token').value = '';
  refresh();
});
// A tab that has slept must not show its old verdict as today's.
document.addEventListener('visibilitychange', () => {
  if (document.hidden || !token) return;
  if (Date.now() - lastAnswer > REFRESH_MS + PATIENCE_MS) setState('stale');
  refresh();
});
addEventListener('hashchange', takeTokenFromLink);
takeTokenFromLink();
`;
