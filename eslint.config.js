import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';
import { LAYERS } from './lint/architecture.js';
import { layersRule } from './lint/layers.js';

export default defineConfig(
  { ignores: ['dist', 'coverage', 'fuzz/work'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    files: ['wire/**/*.ts', 'src/**/*.ts', 'migrations/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: './tsconfig.json', tsconfigRootDir: import.meta.dirname } },
    plugins: { bartizan: { rules: { layers: layersRule(LAYERS) } } },
    rules: {
      'bartizan/layers': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
      'max-lines': ['error', 350],
    },
  },
  {
    files: ['wire/**/*.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^node:(net|fs|http|timers)|^(pg|pino)$', message: 'wire/ does no I/O.' }] },
      ],
    },
  },
);
