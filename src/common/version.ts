// This release's number.
import { createRequire } from 'node:module';

export const { version: VERSION } = createRequire(import.meta.url)('bartizan/package.json') as {
  version: string;
};
