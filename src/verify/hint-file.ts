// The export and the tower's answer to it. They are text, to pass through any terminal tool: see docs/verify.md.
import { createHash } from 'node:crypto';
import * as z from 'zod';
import { HINT_SIZE } from '../../wire/blob.js';
import { NETWORKS } from '../../wire/networks.js';
import { OperatorError } from '../common/errors.js';
import { HintList } from './hint-list.js';

const VERSION = 1;
export const MOST_HINTS = 50_000_000;
// A multiple of 3, so that no line but the last is padded.
const RECORDS_PER_LINE = 48;
const LINES_PER_PIECE = 64;
const LONGEST_LINE = 2 ** 16;
/** Before an answer come the tower's words, and perhaps those of a login script. */
const LONGEST_PREFACE = 2 ** 16;
/** What a line costs besides its text, so that a flood of empty ones is refused as soon. */
const LINE_WEIGHT = 64;

const Rate = z.number().int().nonnegative();
const Count = z.number().int().min(0).max(MOST_HINTS);
const Common = z.object({
  count: Count,
  exported_at: z.iso.datetime(),
  /** If the owner gave one. States that are too small at it, or else at lnd's default, are left out. */
  sweep_fee_rate: Rate.nullable(),
});
const ExportHead = Common.extend({
  too_small: Count,
  network: z.enum(NETWORKS).nullable(),
  is_active: z.boolean(),
});
const AnswerHead = Common.extend({
  network: z.enum(NETWORKS),
  sweep_fee_rates: z.array(z.number().nonnegative()),
  likely_fee_rate: z.number().nonnegative(),
  estimated_fee_rate: z.number().nonnegative().nullable(),
  warnings: z.array(z.string()),
});

export interface Format<Head> {
  tag: string;
  noun: string;
  source: string;
  head: z.ZodType<Head>;
  recordSize: number;
}

export type ExportHead = z.infer<typeof ExportHead>;
export type AnswerHead = z.infer<typeof AnswerHead>;

export const EXPORT: Format<ExportHead> = {
  tag: 'bartizan-hints',
  noun: 'export',
  source: '`bartizan verify export` on the node',
  head: ExportHead,
  recordSize: HINT_SIZE,
};

/** After each hint comes a byte, which is 1 if the tower holds it and else 0. */
export const ANSWER: Format<AnswerHead> = {
  tag: 'bartizan-answer',
  noun: 'answer',
  source: '`bartizan verify FILE` (without --json) on the tower',
  head: AnswerHead,
  recordSize: HINT_SIZE + 1,
};

export interface HintFile<Head> {
  head: Head;
  /** Sorted, which is an order that tells nothing. */
  records: HintList;
}

export class HintFileError extends OperatorError {}

export function* encodeHintFile<Head>(
  { tag }: Format<Head>,
  { head, records }: HintFile<Head>,
): Generator<string> {
  const hash = createHash('sha256');
  const hashed = (lines: string[]): string => {
    const text = lines.map((line) => `${line}\n`).join('');
    hash.update(text);
    return text;
  };
  yield hashed([`${tag} ${VERSION}`, JSON.stringify(head)]);
  const lines: string[] = [];
  for (let first = 0; first < records.length; first += RECORDS_PER_LINE) {
    if (lines.push(records.slice(first, RECORDS_PER_LINE).toString('base64')) === LINES_PER_PIECE)
      yield hashed(lines.splice(0));
  }
  yield hashed(lines);
  yield `end ${hash.digest('hex')}\n`;
}

type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

/** A line that is too long comes in pieces, which no part of the format accepts. */
async function* linesOf(chunks: Chunks): AsyncGenerator<string, void> {
  let rest = '';
  for await (const chunk of chunks) {
    rest += chunk.toString('latin1');
    let start = 0;
    for (let end; (end = rest.indexOf('\n', start)) >= 0; start = end + 1)
      yield rest.slice(start, rest[end - 1] === '\r' ? end - 1 : end);
    rest = rest.slice(start);
    if (rest.length <= LONGEST_LINE) continue;
    yield rest;
    rest = '';
  }
  if (rest !== '') yield rest;
}

async function findStart(
  lines: AsyncIterator<string, void>,
  { tag, noun, source }: Format<unknown>,
): Promise<string> {
  let skipped = 0;
  for (
    let line;
    skipped < LONGEST_PREFACE && !(line = await lines.next()).done;
    skipped += line.value.length + LINE_WEIGHT
  ) {
    const [, found, version] = /^(bartizan-\w+) (\d{1,9})$/.exec(line.value) ?? [];
    if (found === undefined) continue;
    if (found !== tag) break;
    if (Number(version) === VERSION) return line.value;
    throw new HintFileError(`the ${noun} has format ${version}: upgrade Bartizan here to read it`);
  }
  throw new HintFileError(
    `the input is no ${noun}. Give what ${source} prints; if that failed, see its error`,
  );
}

function parseHead<Head>(line: string, { head }: Format<Head>): Head | undefined {
  try {
    return line.length > LONGEST_LINE
      ? undefined
      : head.safeParse(JSON.parse(Buffer.from(line, 'latin1').toString())).data;
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

/** Every fault of the input is a `HintFileError`. */
export async function decodeHintFile<Head extends { count: number }>(
  format: Format<Head>,
  chunks: Chunks,
): Promise<HintFile<Head>> {
  const fault = (what: string): Error => new HintFileError(`the ${format.noun} ${what}: make it again`);
  const lines = linesOf(chunks);
  const hash = createHash('sha256');
  const nextLine = async (): Promise<string> => {
    const line = await lines.next();
    if (line.done) throw fault('is cut short');
    return line.value;
  };
  const hashed = (line: string): string => (hash.update(`${line}\n`, 'latin1'), line);
  try {
    hashed(await findStart(lines, format));
    const head = parseHead(hashed(await nextLine()), format);
    if (!head) throw fault(`has a damaged head, or more than ${MOST_HINTS} hints`);
    const records = new HintList(format.recordSize);
    while (records.length < head.count) {
      const bytes = Buffer.from(hashed(await nextLine()), 'base64');
      if (bytes.length !== format.recordSize * Math.min(RECORDS_PER_LINE, head.count - records.length))
        throw fault('is cut short or damaged');
      records.add(bytes);
    }
    if ((await nextLine()) !== `end ${hash.digest('hex')}`) throw fault('fails its checksum');
    if (!records.isSorted()) throw fault('has its hints out of order');
    // Two files in a row would have the second ignored.
    for (let line, extra = 0; !(line = await lines.next()).done;) {
      if (line.value.startsWith('bartizan-') || (extra += line.value.length + LINE_WEIGHT) > LONGEST_PREFACE)
        throw new HintFileError(`more follows the end of the ${format.noun}: give one at a time`);
    }
    return { head, records };
  } finally {
    await lines.return();
  }
}
