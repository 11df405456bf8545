// The two things that peers need from vitest.
import { onTestFinished } from 'vitest';
import { describeMissing } from './programs.js';

/** Skips the test, and says why, unless all these programs are found. `context` is the test's argument. */
export function requirePrograms(context, ...names) {
  const missing = describeMissing(...names);
  if (!missing) return;
  // The default reporter does not show the note of a skip.
  console.warn(`skipped: ${missing}`);
  context.skip(missing);
}

/** Closes a peer when the test ends: `const node = await forThisTest(startBitcoind())`. */
export async function forThisTest(starting) {
  const peer = await starting;
  onTestFinished(() => peer.close());
  return peer;
}
