// Every export of the libraries with its type. A type that has no public name is spelt out, member by member,
// so that neither a private name nor a file's place is in the record.
import { basename } from 'node:path';
import ts from 'typescript';
import { compileLibraries, importLibrary, isOurs, isPrivate, LIBRARIES, publicMembers } from './libraries.js';
import { Surface } from './surface.js';

const { SignatureKind, SymbolFlags, TypeFlags } = ts;
const DEFAULT_ARGUMENTS = ['any', 'ArrayBuffer | SharedArrayBuffer'];

const isOptional = (member) => (member.flags & SymbolFlags.Optional) !== 0;
const isForeign = (type) => type.symbol?.declarations?.some((each) => !isOurs(each.getSourceFile())) ?? false;

/** `path` is where a type stands. `isInput` means that the user supplies it, so a new required member breaks them. */
class Describer {
  surface = new Surface();
  #inputs = new Set();

  constructor(checker, exports) {
    this.checker = checker;
    this.names = new Map(
      exports
        .filter(({ symbol }) => symbol.flags & SymbolFlags.Type)
        .map(({ path, symbol }) => [checker.getDeclaredTypeOfSymbol(symbol), path]),
    );
    const unions = [...this.names.keys(), checker.getBooleanType()].filter((type) => type.isUnion());
    this.unions = unions.sort((one, other) => other.types.length - one.types.length);
  }

  addExport({ path, symbol }, isValue) {
    const { checker, surface } = this;
    if (!(symbol.flags & SymbolFlags.Type))
      return surface.add(path, this.#show(checker.getTypeOfSymbol(symbol), path, false));
    const type = checker.getDeclaredTypeOfSymbol(symbol);
    const shape = this.#spell(type, path, false);
    if (!isValue) return surface.add(path, `type ${shape}`);

    surface.add(path, 'class');
    const statics = checker.getTypeOfSymbol(symbol);
    this.#addMembers(statics, `${path}.constructor`, false);
    for (const signature of checker.getSignaturesOfType(statics, SignatureKind.Construct)) {
      if (signature.declaration && isPrivate(signature.declaration)) continue;
      surface.add(`${path} new`, this.#signature(signature, `${path} new`, false));
    }
    for (let base = type; (base = base.getBaseTypes()?.[0]);)
      if (this.names.has(base) || isForeign(base)) surface.add(`${path} extends ${base.symbol.name}`);
  }

  #show(type, path, isInput) {
    const named = [type, type.target].find((each) => this.names.has(each));
    if (!named) return this.#spell(type, path, isInput);
    const home = this.names.get(named);
    if (isInput && !named.isClass() && !this.#inputs.has(named)) {
      this.#inputs.add(named);
      this.#spell(named, home, true);
    }
    return home.split('.')[1] + (named === type ? '' : this.#arguments(type, path, isInput));
  }

  #spell(type, path, isInput) {
    const { checker } = this;
    if (type.isUnion()) return this.#union(type.types, path, isInput, type);
    if (!(type.flags & (TypeFlags.Object | TypeFlags.Intersection)) || checker.isTupleType(type))
      return checker.typeToString(type, undefined, ts.TypeFormatFlags.NoTruncation);
    if (isForeign(type) && type.symbol.flags & SymbolFlags.Interface)
      return (
        type.symbol.name + this.#arguments(type, checker.isArrayType(type) ? `${path}[]` : path, isInput)
      );
    const signatures = type.getCallSignatures();
    if (signatures.length > 0)
      return signatures.map((each) => this.#signature(each, path, isInput)).join(' & ');
    this.#addMembers(type, path, isInput);
    return '{…}';
  }

  #arguments(type, path, isInput) {
    const shown = (
      type.target ? this.checker.getTypeArguments(type).slice(0, type.target.typeParameters?.length ?? 0) : []
    )
      .map((argument) => this.#show(argument, path, isInput))
      .filter((argument) => !DEFAULT_ARGUMENTS.includes(argument));
    return shown.length > 0 ? `<${shown.join(', ')}>` : '';
  }

  #union(types, path, isInput, whole = undefined) {
    let rest = types;
    const shown = [];
    for (const union of this.unions) {
      const isBeingDefined = union === whole && this.names.has(union);
      if (isBeingDefined || !union.types.every((each) => rest.includes(each))) continue;
      shown.push(this.names.has(union) ? this.#show(union, path, isInput) : 'boolean');
      rest = rest.filter((each) => !union.types.includes(each));
    }
    for (const type of rest)
      shown.push(this.#show(type, path + (rest.length > 1 ? this.#tag(type) : ''), isInput));
    return [...new Set(shown)].sort().join(' | ');
  }

  /** What tells one variant of a union from the others, such as `<status="pending">`. */
  #tag(type) {
    const tags = publicMembers(this.checker, type)
      .map((member) => [member.name, this.checker.getTypeOfSymbol(member)])
      .filter(([, value]) => value.isStringLiteral())
      .map(([name, { value }]) => `<${name}="${value}">`);
    return tags.sort().join('');
  }

  /** What may be left out has no `undefined` in the record. */
  #optional(symbol, path, isInput) {
    const type = this.checker.getTypeOfSymbol(symbol);
    const types = (type.isUnion() ? type.types : [type]).filter(
      ({ flags }) => !(flags & TypeFlags.Undefined),
    );
    this.surface.add(`${path}?`, this.#union(types, path, isInput));
  }

  #addMembers(type, owner, isInput) {
    const members = publicMembers(this.checker, type);
    for (const member of members) {
      const path = `${owner}.${member.name}`;
      if (isOptional(member)) this.#optional(member, path, isInput);
      else this.surface.add(path, this.#show(this.checker.getTypeOfSymbol(member), path, isInput));
    }
    const required = members.filter((member) => !isOptional(member)).map(({ name }) => name);
    if (isInput) this.surface.add(`${owner} needs`, required.sort().join(', ') || 'nothing');
  }

  /** An optional parameter has a line of its own, so that a further one is an addition. */
  #signature(signature, path, isInput) {
    const { checker } = this;
    const required = signature.parameters.flatMap((parameter, index) => {
      const place = `${path}(${index + 1})`;
      if (!checker.isOptionalParameter(parameter.valueDeclaration))
        return this.#show(checker.getTypeOfSymbol(parameter), place, !isInput);
      this.#optional(parameter, place, !isInput);
      return [];
    });
    const generics = (signature.typeParameters ?? []).map((each) => {
      const bound = each.getConstraint();
      return `<${each.symbol.name}${bound ? ` extends ${this.#show(bound, path, !isInput)}` : ''}>`;
    });
    const narrowed = checker.getTypePredicateOfSignature(signature)?.type;
    const result = this.#show(narrowed ?? signature.getReturnType(), `${path}()`, isInput);
    return `${generics.join('')}(${required.join(', ')}) => ${narrowed ? 'is ' : ''}${result}`;
  }
}

export async function readExports() {
  const compiled = compileLibraries();
  const exports = compiled.exports.map((each) => ({
    ...each,
    path: `${basename(each.library)}.${each.name}`,
  }));
  const describer = new Describer(compiled.checker, exports);
  for (const { name } of LIBRARIES) {
    const values = await importLibrary(name);
    for (const each of exports.filter(({ library }) => library === name))
      describer.addExport(each, each.name in values);
  }
  return describer.surface;
}
