// The one kind of error that wire/ throws.

/** Bad input. The message names the cause and never holds a secret or a peer's text. */
export class WireError extends Error {
  override name = 'WireError';
}
