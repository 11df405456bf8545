// Brings the records of breaches up to date with the chain, a bounded batch at a time.
import { isDeepStrictEqual } from 'node:util';
import {
  hasReviews,
  readForReview,
  savePlaces,
  saveStandings,
  takeForReview,
  type Standing,
} from '../store/breaches/review.js';
import type { Db } from '../store/db/database.js';
import { readPosition } from '../store/watch/scanned-blocks.js';
import type { BreachNews } from './breach-news.js';
import { commit, type WatchContext } from './context.js';
import { isDue, standingOf } from './standing.js';

const NEWSWORTHY = ['state', 'breach_height', 'settled_by', 'is_void'] as const;

/** Returns whether there was anything to do. Whatever changes the chain's facts calls it once. */
export async function reviewSome(db: Db, news: BreachNews): Promise<boolean> {
  if (!(await hasReviews(db))) return false;
  const tipHeight = (await readPosition(db))?.height ?? 0;
  const { ids, places } = await takeForReview(db);
  const changes: (Standing & { id: number })[] = [];
  for (const row of await readForReview(db, ids)) {
    const standing = standingOf(row, tipHeight);
    if (isDeepStrictEqual({ ...row, ...standing }, { ...row })) continue;
    changes.push({ id: row.id, ...standing });
    const isJunk = row.state === 'invalid' && row.to_local === null;
    if (!isJunk && NEWSWORTHY.some((field) => row[field] !== standing[field]))
      news.add([{ ...row, ...standing }]);
    if (isDue(standing)) news.due.push(row.id);
  }
  await saveStandings(db, changes);
  await savePlaces(db, places, tipHeight);
  return places.length > 0;
}

export async function reviewAll(context: WatchContext, signal: AbortSignal): Promise<void> {
  if (!(await hasReviews(context.db))) return;
  while (!signal.aborted && (await commit(context, reviewSome)));
}
