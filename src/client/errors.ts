// What the clients throw. The retrier decides from these alone what to do next.
import { OperatorError } from '../common/errors.js';

/** Any fault that the clients foresee: bad input, a damaged file, or a `TowerError`. */
export class ClientError extends OperatorError {
  override name = 'ClientError';
}

/** Where an exchange failed. `request` is any teos route; those from `handshake` to `delete` are wtwire's. */
export type TowerStep =
  'dns' | 'proxy' | 'tcp' | 'handshake' | 'init' | 'chain' | 'session' | 'update' | 'delete' | 'request';

interface TowerErrorOptions extends ErrorOptions {
  code?: number;
  permanent?: boolean;
}

/** An exchange with a tower failed. */
export class TowerError extends ClientError {
  override name = 'TowerError';
  /** The step that is to blame. */
  readonly step: TowerStep;
  /** The protocol's own code, when the tower refused with one. */
  readonly code: number | undefined;
  /** The same request would fail again. */
  readonly permanent: boolean;

  constructor(step: TowerStep, message: string, options: TowerErrorOptions = {}) {
    super(message, options);
    this.step = step;
    this.code = options.code;
    this.permanent = options.permanent ?? false;
  }
}
