import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { settingsFrom } from '../../src/config/load.js';
import { temporaryDirectory } from '../support/services.js';

/** An empty home directory, so that no test reads the real one. `load` takes flags as one string or a list. */
export function sandbox() {
  const home = temporaryDirectory();
  const write = (name, content) => {
    const path = join(home, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
    return path;
  };
  const load = (flags = [], env = {}) =>
    settingsFrom(Array.isArray(flags) ? flags : flags.split(' '), { HOME: home, ...env });
  return {
    home,
    write,
    load,
    loadFile: (content, name = 'my.conf', env = {}) => load(['--config', write(name, content)], env),
  };
}

export const loopback = (port) => ({ host: '127.0.0.1', port });
