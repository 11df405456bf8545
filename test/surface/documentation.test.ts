import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { CHECKOUT } from '../support/command.js';
import { compileLibraries, isOurs, LIBRARIES, publicMembers } from './libraries.js';

/** Its example is a test of ours, which is written against no published type. */
const FOR_CONTRIBUTORS = ['docs/testing.md'];
/** JavaScript has no annotations. */
const IMPLICIT_ANY = [7006, 7031];
/** No name gives a unit or a byte order. */
const NEEDS_EXPLAINING = /^(number|bigint|Buffer|Uint8Array)\b|=>/;
const SELF_EXPLAINING = ['port'];

const filesIn = (folder, ending) =>
  readdirSync(join(CHECKOUT, folder), { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));

/** Each example gets a path in the package's root, from where `bartizan/…` resolves as it does for a user. */
function examplesIn(file) {
  const whole = readFileSync(join(CHECKOUT, file), 'utf8');
  const text = file.endsWith('.md') ? whole : whole.replace(/^ *\* ?/gm, '');
  return [...text.matchAll(/^ *```(ts|typescript|js|javascript)\n(.*?)^ *```/gms)].map(
    ([, language, code], index) => [
      join(
        CHECKOUT,
        `example ${index + 1} of ${file.replaceAll('/', ' ')}.${language.startsWith('t') ? 'ts' : 'js'}`,
      ),
      code,
    ],
  );
}

const pages = ['README.md', ...filesIn('docs', '.md')].filter((page) => !FOR_CONTRIBUTORS.includes(page));
const sources = ['wire', 'src'].flatMap((folder) => filesIn(folder, '.ts'));
const examples = new Map([...pages, ...sources].flatMap(examplesIn));
const { program, checker, exports } = compileLibraries(examples);

const hasComment = (symbol) => symbol.getDocumentationComment(checker).length > 0;

test('every export has a doc comment', () => {
  expect(exports.length).toBeGreaterThan(100);
  expect(exports.filter(({ symbol }) => !hasComment(symbol)).map(({ name }) => name)).toEqual([]);
});

test('so has every method, and every field that holds a number or bytes', () => {
  const members = exports
    .filter(({ symbol }) => symbol.flags & ts.SymbolFlags.Type)
    .flatMap(({ name, symbol }) =>
      [checker.getDeclaredTypeOfSymbol(symbol), checker.getTypeOfSymbol(symbol)]
        .filter((type) => type.flags & ts.TypeFlags.Object)
        .flatMap((type) => publicMembers(checker, type))
        .map((member) => ({ owner: name, member })),
    )
    .filter(({ member }) => !SELF_EXPLAINING.includes(member.name))
    .filter(({ member }) => NEEDS_EXPLAINING.test(checker.typeToString(checker.getTypeOfSymbol(member))));
  expect(members.length).toBeGreaterThan(100);
  const bare = members.filter(({ member }) => !hasComment(member));
  expect(bare.map(({ owner, member }) => `${owner}.${member.name}`)).toEqual([]);
});

test.each(LIBRARIES)('$name opens with an example', ({ types }) => {
  expect(examplesIn(relative(CHECKOUT, types))).not.toEqual([]);
});

test('the published types compile, and with them the examples in the manual and in doc comments', () => {
  const files = program.getSourceFiles().filter(isOurs);
  expect(files.map(({ fileName }) => fileName)).toEqual(expect.arrayContaining([...examples.keys()]));
  const faults = files
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)])
    .filter(({ file, code }) => !(file.fileName.endsWith('.js') && IMPLICIT_ANY.includes(code)));
  expect(ts.formatDiagnostics(faults, ts.createCompilerHost({}))).toBe('');
});
