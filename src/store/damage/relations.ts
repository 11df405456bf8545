// The files that make up a table, and which of them an error is about.
import { sql } from 'kysely';
import type { Db } from '../db/database.js';

export interface Relation {
  /** As Postgres's messages give it. */
  name: string;
  /** As SQL takes it. */
  qualified: string;
  kind: 'heap' | 'index' | 'toast' | 'toast-index' | 'sequence';
  /** Within Postgres's data folder. */
  path: string;
  /** 0 if the file is missing. */
  pages: number;
}

export const isIndex = ({ kind }: Relation): boolean => kind === 'index' || kind === 'toast-index';

/** Reads the catalog alone, so it works whatever has become of the files. */
export async function relationsOf(db: Db, table: string): Promise<Relation[]> {
  const { rows } = await sql<Relation>`
    with own as (select oid, reltoastrelid as toast from pg_class where oid = quote_ident(${table})::regclass),
    parts (id, kind) as (
      select oid, 'heap' from own
      union all select toast, 'toast' from own
      union all select indexrelid, 'index' from own join pg_index on indrelid = oid and indisvalid
      union all select indexrelid, 'toast-index' from own join pg_index on indrelid = toast
      union all select objid, 'sequence' from own join pg_depend on refobjid = oid and deptype = 'i'
        and classid = 'pg_class'::regclass and objid <> toast
    )
    select relname as name, id::regclass::text as qualified, kind, pg_relation_filepath(id) as path,
      pg_relation_size(id) / current_setting('block_size')::int as pages
    from parts join pg_class on pg_class.oid = id order by kind, relname`.execute(db);
  return rows;
}

/** The relation that a message of Postgres names, by its file or in quotes. */
export function blame(message: string, relations: Relation[]): Relation | undefined {
  const words = message.split(/[^\w/]+/);
  return relations.find(({ name, path }) => words.includes(path) || message.includes(`"${name}"`));
}
