// A tower as its operator has it: commands, the admin API, and a webhook.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { serve } from '../client/mock-towers.js';
import { runCli } from '../support/command.js';

/** Longer than the 30 s after which an outage is told. */
export const eventually = (read) => expect.poll(read, { timeout: 180_000, interval: 200 });

/** Gives a function that runs a command with --json, checks its exit code, and shows the result to `onJson`. */
export function commandsOn(flags, onJson = () => undefined) {
  return async (command, args = [], { code = 0, input = '' } = {}) => {
    const result = await runCli([...command.split(' '), ...flags, ...args, '--json'], { input });
    expect(result.code, `bartizan ${command}: ${result.stderr}`).toBe(code);
    const json = JSON.parse(result.stdout);
    onJson(command, json);
    return json;
  };
}

export function askAdmin(tower, path, token = readFileSync(join(tower.networkDir, 'admin.token'), 'utf8')) {
  return fetch(tower.adminUrl + path, { headers: token ? { authorization: `Bearer ${token.trim()}` } : {} });
}

export const readAdmin = async (tower, path) => (await askAdmin(tower, path)).json();

/** Keeps each alert in `alerts`, or refuses it while `isDown`. */
export async function alertReceiver() {
  const receiver = { alerts: [], isDown: false, types: () => receiver.alerts.map(({ json }) => json.type) };
  const server = createServer(async (request, response) => {
    // A tower that is stopped may hang up in the middle.
    const body = await text(request).catch(() => undefined);
    if (body === undefined || receiver.isDown) return response.writeHead(503).end();
    receiver.alerts.push({ headers: request.headers, body, json: JSON.parse(body) });
    response.end();
  });
  return Object.assign(receiver, { flags: ['--webhook-url', `http://127.0.0.1:${await serve(server)}/`] });
}
