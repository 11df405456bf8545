// Tells errors that mean damaged data from those that will pass.
import { sql } from 'kysely';
import pg from 'pg';
import type { Db } from './database.js';

/** What Postgres says in an error or a warning. Its text may be translated, but not where it came from. */
interface ServerMessage {
  code?: string;
  message?: string;
  file?: string;
  routine?: string;
}

const CORRUPTED = ['XX001', 'XX002'];
const FILE_FAULTS = ['58P01', '58030'];
const INTERNAL = 'XX000';
/** For handlers in SQL, which see the code alone. */
export const DAMAGE_CODES = [...CORRUPTED, ...FILE_FAULTS, INTERNAL];

const READS_A_FILE = /^(mdopenfork|mdread|mdnblocks|_mdnblocks|_mdfd_getseg|SlruReportIOError)/;
const PARSES_A_PAGE = /^(nbt|bufpage|bufmgr|hio|detoast|toast|heaptoast|heaptuple|multixact|sequence)/;
const WILD_LENGTH = /^invalid memory alloc request size/;

export function tellsOfDamage({ code = '', message = '', file = '', routine = '' }: ServerMessage): boolean {
  if (CORRUPTED.includes(code)) return true;
  if (FILE_FAULTS.includes(code)) return READS_A_FILE.test(routine);
  return (
    code === INTERNAL && (READS_A_FILE.test(routine) || PARSES_A_PAGE.test(file) || WILD_LENGTH.test(message))
  );
}

/** Whether the error, or one that caused it, is Postgres meeting a damaged page or file. */
export function isDamage(error: unknown): boolean {
  return error instanceof Error && (tellsOfDamage(error) || isDamage(error.cause));
}

/** For `catch`: damage gives what `fallback` gives, and any other error goes on. */
export function onDamage<Result>(fallback: (error: unknown) => Result): (error: unknown) => Result {
  return (error) => {
    if (!isDamage(error)) throw error;
    return fallback(error);
  };
}

/**
 * For damage that caused no error: the store hears of all errors by itself. Postgres sends this back as a
 * warning, so it takes their way from any connection, and leaves a transaction running.
 */
export async function reportDamage(db: Db, cause: string): Promise<void> {
  const raise = `begin raise warning using errcode = 'XX001', message = ${pg.escapeLiteral(cause)}; end`;
  await sql.raw(`do ${pg.escapeLiteral(raise)}`).execute(db);
}

/** Postgres remembers pages that have been cut off a file, and will not add to it. */
export const tellsOfCutFile = (message: string): boolean => message.includes('beyond EOF');
