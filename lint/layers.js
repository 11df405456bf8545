// An ESLint rule: who may import whom, judged by the path that an import resolves to.
import { dirname, join, relative, resolve } from 'node:path';

const ROOT = join(import.meta.dirname, '..');

/** `folder` stands for its own files, and `folder/**` for those of its subfolders too. */
function covers(pattern, path) {
  if (pattern.endsWith('/**')) return path.startsWith(pattern.slice(0, -2));
  return pattern === path || pattern === dirname(path);
}

/** `layers` maps each pattern to the patterns that it may import, besides itself. */
export function layersRule(layers) {
  return {
    create({ filename, report }) {
      const own = Object.keys(layers).find((pattern) => covers(pattern, relative(ROOT, filename)));
      if (own === undefined) {
        return {
          Program: (node) => report({ node, message: 'Its folder is no layer: see lint/architecture.js.' }),
        };
      }
      const check = ({ source, argument }) => {
        const node = source ?? argument?.literal;
        if (!node?.value?.startsWith('.')) return;
        const path = relative(ROOT, resolve(dirname(filename), node.value)).replace(/\.js$/, '.ts');
        if ([own, ...layers[own]].some((pattern) => covers(pattern, path))) return;
        report({ node, message: `${own} may not import ${path}: see docs/architecture.md.` });
      };
      return {
        'ImportDeclaration, ImportExpression, TSImportType, ExportAllDeclaration, ExportNamedDeclaration':
          check,
      };
    },
  };
}
