// Why a request is refused, and how each dialect says so.
import type { Dialect } from '../../wire/teos.js';
import type { Grounds } from '../store/tower/refusals.js';

type Form = readonly [httpStatus: number, errorCode: number | undefined];

// Core Lightning's plugin reads only the code, and keeps an appointment for another try on 7 alone.
// python's plugin reads the status first, and tries again on 503.
const FORMS = {
  missing: { rust: [400, 1], python: [400, -1] },
  empty: { rust: [400, 2], python: [400, -4] },
  wrongType: { rust: [400, 3], python: [400, -2] },
  wrongSize: { rust: [400, 4], python: [400, -3] },
  wrongFormat: { rust: [400, 5], python: [400, -4] },
  negative: { rust: [400, 6], python: [400, -5] },
  tooBig: { rust: [400, 6], python: [400, -6] },
  notJson: { rust: [400, 6], python: [400, -65] },
  notAnObject: { rust: [400, 3], python: [400, -65] },
  contentType: { rust: [415, 6], python: [400, -65] },
  unknownRoute: { rust: [404, 6], python: [404, -65] },
  wrongMethod: { rust: [405, 6], python: [405, -65] },
  tooLarge: { rust: [413, 34], python: [400, -6] },
  subscription: { rust: [401, 7], python: [400, -8] },
  denied: { rust: [403, 7], python: [400, -8] },
  unavailable: { rust: [503, 7], python: [503, undefined] },
  triggered: { rust: [400, 35], python: [400, -9] },
  notFound: { rust: [404, 36], python: [404, undefined] },
  noRegistration: { rust: [400, 65], python: [400, -34] },
} as const satisfies Record<string, Record<Dialect, Form>>;

export type Reason = keyof typeof FORMS;

interface Circumstances {
  /** The request's field at fault. */
  field?: string;
  /** The user's, if known. */
  dialect?: Dialect;
  /** As sent to /get_appointment, for the refusals that python-teos words as `not_found`. */
  locator?: string | null;
  /** What the operator is told, where the reason alone does not say. */
  grounds?: Grounds;
}

export class Refusal extends Error {
  constructor(
    readonly reason: Reason,
    message: string,
    readonly about: Circumstances = {},
  ) {
    super(message);
  }

  with(about: Circumstances): Refusal {
    return new Refusal(this.reason, this.message, { ...this.about, ...about });
  }
}

/** python-teos has codes of their own for some fields. */
function pythonForm({ reason, about: { field } }: Refusal): Form {
  if (field === 'public_key') return [400, reason === 'missing' || reason === 'empty' ? -33 : -34];
  if (field === 'signature') return FORMS.subscription.python;
  if (field === 'appointment' && reason === 'wrongType') return [400, -7];
  if (field === 'locator' && reason === 'empty') return FORMS.wrongSize.python;
  return FORMS[reason].python;
}

export interface RefusalReply {
  status: number;
  body: { error: string; error_code: number | undefined } | { locator: string | null; status: 'not_found' };
  /** For the metrics: the error code, or the HTTP status where the dialect has none. */
  code: number;
}

/** `guess` serves when the user's dialect is not known. */
export function refusalReply(refusal: Refusal, guess: Dialect): RefusalReply {
  const { dialect = guess, locator } = refusal.about;
  if (dialect === 'python' && locator !== undefined) {
    return { status: 404, body: { locator, status: 'not_found' }, code: 404 };
  }
  const [status, code] = dialect === 'python' ? pythonForm(refusal) : FORMS[refusal.reason].rust;
  return { status, body: { error: refusal.message, error_code: code }, code: code ?? status };
}
