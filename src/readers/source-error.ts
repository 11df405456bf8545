// What can be wrong with another program's file or database.
import { OperatorError } from '../common/errors.js';
import { MAX_DEPTH } from './buckets.js';

const FAULTS = {
  'in-use': 'is in use',
  'cut-short': 'is cut short',
  damaged: 'is damaged',
  'other-kind': 'is of another kind',
  'other-network': 'belongs to another network',
};

export class SourceError extends OperatorError {
  /** The message without its subject, which for a database is not "the file". */
  readonly predicate: string;

  constructor(
    readonly fault: keyof typeof FAULTS,
    detail: string,
  ) {
    super(`the file ${FAULTS[fault]}: ${detail}`);
    this.predicate = `${FAULTS[fault]}: ${detail}`;
  }
}

export const damaged = (detail: string): SourceError => new SourceError('damaged', detail);

export const changed = (): SourceError =>
  new SourceError('in-use', 'it changed while it was read. Stop the old tower first');

export const tooLarge = (part: string, limit: number): SourceError =>
  damaged(`it has a ${part} of more than ${limit} bytes, which lnd never writes`);

export const tooDeep = (): SourceError => damaged(`its buckets are nested more than ${MAX_DEPTH} deep`);
