// Connections to lnd's Postgres, which is only read.
import type pg from 'pg';
import type { Logger } from '../../common/log.js';
import { Dialer } from './libpq/dialer.js';

type Query = <Row>(text: string, values?: unknown[]) => Promise<Row[]>;

export const NOT_ALLOWED = '42501';

export const isPostgresUrl = (text: string): boolean => /^postgres(ql)?:\/\//i.test(text);

/** Each `connect` gives a connection of its own. Their every error goes through `refusal`. */
export async function withForeignDatabase<Result>(
  { url, log, refusal }: { url: string; log: Logger; refusal: (cause: unknown) => Error },
  work: (connect: () => Promise<Query>) => Promise<Result>,
): Promise<Result> {
  const clients: pg.Client[] = [];
  let dialer: Dialer | undefined;
  const connect = async (): Promise<Query> => {
    let client: pg.Client;
    try {
      client = await (dialer ??= new Dialer(url)).connect();
    } catch (error) {
      throw refusal(error);
    }
    clients.push(client.on('error', (error) => log.debug(`lost lnd's Postgres: ${error.message}`)));
    return <Row>(text: string, values?: unknown[]) =>
      client.query(text, values).then(
        ({ rows }) => rows as Row[],
        (error: unknown) => Promise.reject(refusal(error)),
      );
  };
  try {
    return await work(connect);
  } finally {
    for (const client of clients) await client.end();
  }
}
