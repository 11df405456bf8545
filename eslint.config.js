import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

// Who may import whom; docs/architecture.md gives the reasons. `wire` and `common` are open to all of src.
const LAYERS = {
  common: [],
  store: [],
  chain: [],
  client: [],
  tor: [],
  lnd: ['store'],
  teos: ['store'],
  admin: ['store'],
  import: ['store'],
  scrub: ['store'],
  backup: ['store', 'scrub'],
  watch: ['store', 'chain'],
};
const FOLDERS = [...Object.keys(LAYERS), 'cli', 'config', 'demo'];

const forbid = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

export default defineConfig(
  { ignores: ['dist', 'coverage', 'fuzz/work'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    files: ['wire/**/*.ts', 'src/**/*.ts', 'migrations/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: './tsconfig.json', tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
      'max-lines': ['error', 350],
    },
  },
  forbid(
    ['wire/**/*.ts'],
    '(^|/)src/|^node:(net|fs|http|timers)|^(pg|pino)$',
    'wire/ does no I/O and imports nothing of ours.',
  ),
  Object.entries(LAYERS).map(([layer, allowed]) => {
    const closed = FOLDERS.filter((folder) => ![layer, 'common', ...allowed].includes(folder));
    const regex = `^(\\.\\./)+((${closed.join('|')})/|tower\\.js)`;
    return forbid([`src/${layer}/**/*.ts`], regex, 'See the layers in docs/architecture.md.');
  }),
);
