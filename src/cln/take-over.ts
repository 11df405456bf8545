// Takes over the user key, the towers and the unsent appointments of rust-teos's plugin. Its file is only read.
import { stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Database } from 'node-sqlite3-wasm';
import * as z from 'zod';
import { appointmentReceiptBytes } from '../../wire/teos.js';
import type { AdoptedTower, PenaltyKeeper } from '../client/index.js';
import { hasCode, messageOf } from '../common/errors.js';
import { readIfPresent, replaceFile } from '../common/files.js';
import { withSourceFile } from '../readers/source-file.js';
import { withSqlite } from '../readers/sqlite.js';
import type { Log } from './plugin-link.js';
import { hexOf, shaped } from './shapes.js';

/** That plugin does not note an appointment's channel, so they are kept together under this name. */
export const TAKEN_OVER = 'taken-over';

const FILE_NAME = 'watchtowers_db.sql3';
const PAGE = 1000;

const bytes = z.instanceof(Uint8Array);
const bytesAsHex = bytes.transform((value) => Buffer.from(value).toString('hex'));
const towerRow = z.object({ tower_id: bytesAsHex, net_addr: z.string() });
const registrationRow = z.object({
  availableSlots: z.int(),
  subscriptionStart: z.int(),
  subscriptionExpiry: z.int(),
  signature: z.string(),
});
const proofRow = z.object({
  locator: bytesAsHex,
  recoveredId: bytesAsHex,
  startBlock: z.int(),
  userSignature: z.string(),
  signature: z.string(),
});
const appointmentRow = z.object({
  place: z.int(),
  locator: bytes,
  encryptedBlob: bytes,
  toSelfDelay: z.int(),
});

/** What was taken over, so that an abandoned tower does not come back. */
const record = z.object({ version: z.literal(1), modifiedAt: z.number(), towers: z.array(z.string()) });
type TakeOverRecord = z.infer<typeof record>;

const row = <Row>(schema: z.ZodType<Row>, value: unknown): Row => shaped(schema, value, 'a row is malformed');

/** `userId` is undefined if its receipts are for another user than ours. */
function readTower(
  db: Database,
  { tower_id: id, net_addr }: z.infer<typeof towerRow>,
  userId?: string,
): AdoptedTower {
  const key = [Buffer.from(id, 'hex')];
  const latest = db.get(
    `select available_slots availableSlots, subscription_start subscriptionStart,
       subscription_expiry subscriptionExpiry, signature
     from registration_receipts where tower_id = ? order by subscription_expiry desc limit 1`,
    key,
  );
  const wrong = db.get(
    `select locator, recovered_id recoveredId, start_block startBlock, user_signature userSignature,
       tower_signature signature
     from misbehaving_proofs join appointment_receipts using (locator, tower_id) where tower_id = ?`,
    key,
  );
  const proof = wrong && row(proofRow, wrong);
  return {
    uri: `${id}@${net_addr}`,
    registration: latest && userId ? { userId, ...row(registrationRow, latest) } : undefined,
    proof: proof
      ? {
          ...proof,
          towerId: id,
          dialect: 'rust',
          signedBytes: appointmentReceiptBytes('rust', proof).toString('hex'),
        }
      : undefined,
  };
}

/** Also those that it had given up, as it does when a tower's bitcoind is down. */
async function takeAppointments(db: Database, keeper: PenaltyKeeper): Promise<number> {
  for (let [after, count] = [0, 0]; ;) {
    const page = db
      .all(
        `select rowid place, locator, encrypted_blob encryptedBlob, to_self_delay toSelfDelay
         from appointments where rowid > ? order by rowid limit ${PAGE}`,
        [after],
      )
      .map((each) => row(appointmentRow, each));
    await Promise.all(page.map((appointment) => keeper.keep(TAKEN_OVER, count++, appointment)));
    if (page.length < PAGE) return count;
    after = page.at(-1)?.place ?? after;
  }
}

/** Resolves to the ids of its towers. */
async function take(db: Database, keeper: PenaltyKeeper, taken: string[], log: Log): Promise<string[]> {
  const newest = db.get('select key from keys order by id desc limit 1');
  const key = newest && Buffer.from(row(z.object({ key: hexOf(32) }), newest).key, 'hex');
  const isOurKey = key !== null && (await keeper.adoptKey(key));
  if (key && !isOurKey) log('warn', "this plugin has a user key already, so watchtower-client's is not used");
  const appointments = await takeAppointments(db, keeper);

  const userId = isOurKey ? await keeper.userId() : undefined;
  const towers = db.all('select tower_id, net_addr from towers').map((each) => row(towerRow, each));
  const fresh = towers.filter(({ tower_id: id }) => !taken.includes(id));
  for (const tower of fresh) await keeper.adoptTower(readTower(db, tower, userId));
  log(
    'info',
    `took over from watchtower-client: ${fresh.length} towers, ${appointments} unsent appointments`,
  );
  return fresh.map(({ tower_id: id }) => id);
}

async function readRecord(path: string): Promise<TakeOverRecord | undefined> {
  const text = await readIfPresent(path);
  try {
    return text === undefined ? undefined : shaped(record, JSON.parse(text), '');
  } catch (cause) {
    throw new Error(`${path} is damaged (${messageOf(cause)}): move it away`, { cause });
  }
}

/** Does nothing unless the file has changed since it was last taken over. It is safe to repeat after a crash. */
export async function takeOver(keeper: PenaltyKeeper, directory: string, log: Log): Promise<void> {
  const source = resolve(process.env.TOWERS_DATA_DIR ?? join(homedir(), '.watchtower'), FILE_NAME);
  const found = await stat(source).catch((error: unknown) => {
    if (!hasCode(error, 'ENOENT', 'ENOTDIR')) throw error;
  });
  if (!found) return;
  const recordPath = join(directory, 'taken-over.json');
  const { modifiedAt, towers = [] } = (await readRecord(recordPath)) ?? {};
  if (modifiedAt === found.mtimeMs) return;
  const fresh = await withSourceFile(source, FILE_NAME, (file) =>
    withSqlite(file, (db) => take(db, keeper, towers, log)),
  );
  await replaceFile(
    recordPath,
    `${JSON.stringify({ version: 1, modifiedAt: found.mtimeMs, towers: [...towers, ...fresh] })}\n`,
  );
}
