// The package's libraries as a user gets them: through `exports` in package.json, from the build.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import ts from 'typescript';
import { CHECKOUT, MANIFEST } from '../support/command.js';

export const LIBRARIES = Object.entries(MANIFEST.exports)
  .filter(([, target]) => target.types)
  .map(([path, target]) => ({
    name: join(MANIFEST.name, path),
    types: join(CHECKOUT, target.types),
    code: join(CHECKOUT, target.default),
  }));

export const importLibrary = (name) =>
  import(pathToFileURL(LIBRARIES.find((library) => library.name === name).code).href);

export const isOurs = ({ fileName }) =>
  fileName.startsWith(CHECKOUT) && !fileName.slice(CHECKOUT.length).includes('/node_modules/');

const USERS_OPTIONS = {
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  module: ts.ModuleKind.NodeNext,
  moduleDetection: ts.ModuleDetectionKind.Force,
  types: ['node'],
  typeRoots: [join(CHECKOUT, 'node_modules/@types')],
  strict: true,
  allowJs: true,
  checkJs: true,
  noEmit: true,
};

/** The published types, with a user's `files` (text by path), which need not be on disk. */
export function compileLibraries(files = new Map()) {
  const host = ts.createCompilerHost(USERS_OPTIONS);
  host.readFile = (path) => files.get(path) ?? ts.sys.readFile(path);
  const program = ts.createProgram(
    [...LIBRARIES.map(({ types }) => types), ...files.keys()],
    USERS_OPTIONS,
    host,
  );
  const checker = program.getTypeChecker();
  const exports = LIBRARIES.flatMap((library) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(library.types)))
      .map((alias) => ({
        library: library.name,
        name: alias.name,
        symbol: alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias,
      })),
  );
  return { program, checker, exports };
}

export const isPrivate = (declaration) =>
  (declaration.name && ts.isPrivateIdentifier(declaration.name)) ||
  (ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.NonPublicAccessibilityModifier) !== 0;

/** A type's members, less the private ones and those that it inherits from the language, as from `Error`. */
export const publicMembers = (checker, type) =>
  checker
    .getPropertiesOfType(type)
    .filter(({ name }) => name !== 'prototype')
    .filter(({ declarations = [] }) =>
      declarations.every((each) => isOurs(each.getSourceFile()) && !isPrivate(each)),
    );
