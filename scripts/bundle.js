// Joins the two programs that tsc has built into a few files. Node takes three times as long to load a thousand
// small ones, and keeps a record of each in memory. The libraries in `exports` stay as tsc wrote them.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import process from 'node:process';
import { build, transform } from 'esbuild';

const OUT = 'dist/bundle';
const ENTRIES = {
  bartizan: 'dist/src/cli/main.js',
  'bartizan-cln': 'dist/src/cln/main.js',
  // block-checker.js starts it by this name.
  'block-thread': 'dist/src/chain/block-thread.js',
};
// Plain JavaScript in many files. The other packages load from node_modules, where some need files of their own.
const JOINED = /^(@noble\/|@scure\/|@hono\/|(hono|kysely|prom-client|zod)$)/;
// The CommonJS among them asks for Node's modules.
const REQUIRE = `import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);`;

/** The text of each joined package's licence, which must travel with its code. */
function licencesOf(inputs) {
  const folders = new Set(inputs.flatMap((path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  const texts = [...folders].sort().map((folder) => {
    const { name, version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
    if (!file) throw new Error(`${name} has no licence file, so it cannot be joined`);
    return `${name} ${version}\n\n${readFileSync(join(folder, file), 'utf8')}`;
  });
  return texts.join('\n\n');
}

/** A file that is the same is left alone, since another process may be loading it. */
function replaceFolder(files) {
  mkdirSync(OUT, { recursive: true });
  for (const [name, text] of files) {
    const path = join(OUT, name);
    if (!existsSync(path) || readFileSync(path, 'utf8') !== text)
      writeFileSync(path, text, { mode: text.startsWith('#!') ? 0o777 : 0o666 });
  }
  for (const name of readdirSync(OUT)) if (!files.has(name)) rmSync(join(OUT, name));
}

async function joinedFiles() {
  const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
  const { outputFiles, metafile } = await build({
    entryPoints: ENTRIES,
    outdir: OUT,
    external: Object.keys(dependencies).filter((name) => !JOINED.test(name)),
    banner: { js: REQUIRE },
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    // Node keeps the source in memory, at two bytes a character if any comment is not ASCII. Names stay.
    minifyWhitespace: true,
    lineLimit: 160,
    legalComments: 'none',
    metafile: true,
    write: false,
  });
  return new Map([
    ...outputFiles.map(({ path, text }) => [basename(path), text]),
    ['LICENSES.txt', licencesOf(Object.keys(metafile.inputs))],
  ]);
}

/** esbuild's program is an optional package, which an install may have left out. */
async function canJoin() {
  try {
    await transform('');
    return true;
  } catch (error) {
    process.emitWarning(
      `the programs will start slowly, since esbuild cannot run: ${error.message.split('\n')[0]}`,
    );
    return false;
  }
}

const launcherOf = ([name, path]) => [`${name}.js`, `#!/usr/bin/env node\nimport '../../${path}';\n`];

replaceFolder((await canJoin()) ? await joinedFiles() : new Map(Object.entries(ENTRIES).map(launcherOf)));
