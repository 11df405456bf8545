// The files that make up a table, and which of them an error is about.
import type { Db } from '../db/database.js';
import { literal, quoted, select } from './statements.js';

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

const pagesOf = (id: string): string => `pg_relation_size(${id}) / current_setting('block_size')::int`;

export async function countPages(db: Db, table: string): Promise<number> {
  const [row] = await select<{ pages: number }>(db, `select ${pagesOf(literal(quoted(table)))} as pages`);
  return row?.pages ?? 0;
}

/** Reads the catalog alone, so it works whatever has become of the files. */
export function relationsOf(db: Db, table: string): Promise<Relation[]> {
  // A scrub asks often, so every part is found by a key, with no join to plan.
  const own = `${literal(quoted(table))}::regclass::oid`;
  const toast = `(select nullif(reltoastrelid, 0) from pg_class where oid = ${own})`;
  return select(
    db,
    `select (select relname from pg_class where oid = id) as name, id::regclass::text as qualified, kind,
      pg_relation_filepath(id) as path, ${pagesOf('id')} as pages
    from (
      select ${own}, 'heap'
      union all select ${toast}, 'toast'
      union all select indexrelid, 'index' from pg_index where indrelid = ${own} and indisvalid
      union all select indexrelid, 'toast-index' from pg_index where indrelid = ${toast}
      union all select objid, 'sequence' from pg_depend
        where refclassid = 'pg_class'::regclass and refobjid = ${own} and refobjsubid > 0
          and classid = 'pg_class'::regclass and deptype = 'i'
    ) parts (id, kind) where id is not null order by kind, name`,
  );
}

/** The relation that a message of Postgres names, by its file or in quotes. */
export function blame(message: string, relations: Relation[]): Relation | undefined {
  const words = message.split(/[^\w/]+/);
  return relations.find(({ name, path }) => words.includes(path) || message.includes(`"${name}"`));
}
