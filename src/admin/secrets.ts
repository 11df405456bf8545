// The admin token and the webhook secret, each a private file in the data directory.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { OperatorError } from '../common/errors.js';
import { readOrCreate } from '../common/files.js';

export const WEBHOOK_SECRET_FILE = 'webhook.secret';

async function loadSecret(path: string): Promise<string> {
  const secret = (await readOrCreate(path, () => `${randomBytes(32).toString('hex')}\n`)).trim();
  if (!/^[\w.~+/=-]{32,}$/.test(secret)) {
    throw new OperatorError(`${path} must hold 32 or more letters and digits. Delete it to get a new one`);
  }
  return secret;
}

export function loadAdminToken(networkDir: string): Promise<string> {
  return loadSecret(join(networkDir, 'admin.token'));
}

export function loadWebhookSecret(networkDir: string): Promise<string> {
  return loadSecret(join(networkDir, WEBHOOK_SECRET_FILE));
}
