// Text from outside, made safe to show.

/** Escapes control and direction characters, so that text cannot forge log lines or drive a terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

const LONGEST_STORED = 500;

/** Short, and without the NUL that Postgres refuses. */
export const storable = (text: string): string => printable(text.slice(0, LONGEST_STORED));
