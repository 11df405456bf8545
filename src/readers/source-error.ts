// What can be wrong with a file that is to be imported.
import { OperatorError } from '../common/errors.js';

const FAULTS = {
  'in-use': 'is in use',
  'cut-short': 'is cut short',
  damaged: 'is damaged',
  'other-kind': 'is of another kind',
  'other-network': 'belongs to another network',
};

export class SourceError extends OperatorError {
  constructor(
    readonly fault: keyof typeof FAULTS,
    detail: string,
  ) {
    super(`the file ${FAULTS[fault]}: ${detail}`);
  }
}
