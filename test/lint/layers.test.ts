import { resolve } from 'node:path';
import { Linter } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, it } from 'vitest';
import { LAYERS } from '../../lint/architecture.js';
import { layersRule } from '../../lint/layers.js';

const config = {
  files: ['**/*.ts'],
  languageOptions: { parser: tseslint.parser },
  plugins: { own: { rules: { layers: layersRule(LAYERS) } } },
  rules: { 'own/layers': 'error' },
};
const faults = (file, code) => new Linter().verify(code, config, resolve(file)).map(({ message }) => message);

it.for([
  ['src/watch/a.ts', "import '../chain/rpc/client.js';"],
  ['src/watch/a.ts', "import '../store/../lnd/server.js';"],
  ['src/watch/a.ts', "export * from '../../src/lnd/server.js';"],
  ['src/watch/a.ts', "await import('../tower/tower.js');"],
  ['src/watch/a.ts', "type A = import('../tower/tower.js').Tower;"],
  ['src/chain/a.ts', "export { RpcError } from './rpc/client.js';"],
  ['src/store/lnd/a.ts', "import type { A } from '../teos/users.js';"],
  ['src/tower/a.ts', "import '../cli/main.js';"],
  ['wire/a.ts', "import '../src/common/text.js';"],
])('%s may not say %s', ([file, code]) => {
  expect(faults(file, code)).toEqual([expect.stringContaining('may not import')]);
});

it.for(['src/loose.ts', 'src/new/a.ts', 'src/store/loose.ts', 'src/chain/new/a.ts'])(
  '%s is in no layer',
  (file) => {
    expect(faults(file, '')).toEqual([expect.stringContaining('no layer')]);
  },
);

it('lets a layer import itself, what it is allowed, and packages', () => {
  const code = ['./b.js', '../chain/source.js', '../store/db/tables/watch.js', '../../wire/block.js', 'pg'];
  expect(faults('src/watch/a.ts', code.map((path) => `import '${path}';`).join('\n'))).toEqual([]);
});
