// The keys of problems. No test can bring about every one in a running tower, so they are traced through the
// source: from each object that has a `key` and a `severity`, back to the text that the key is made of.
import { join } from 'node:path';
import ts from 'typescript';
import { CHECKOUT } from '../support/command.js';
import { isOurs } from './libraries.js';
import { Surface } from './surface.js';

function compileSource() {
  const { config } = ts.readConfigFile(join(CHECKOUT, 'tsconfig.json'), ts.sys.readFile);
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, CHECKOUT);
  // Other packages make no keys, and reading their types would take most of the time.
  return ts.createProgram(fileNames, { ...options, noResolve: true, types: [] });
}

function nodesOf(program) {
  const nodes = [];
  const visit = (node) => void (nodes.push(node), ts.forEachChild(node, visit));
  program.getSourceFiles().filter(isOurs).forEach(visit);
  return nodes;
}

export function readProblemKeys() {
  const program = compileSource();
  const checker = program.getTypeChecker();
  const nodes = nodesOf(program);
  const calls = nodes.filter(ts.isCallExpression);

  const argumentsFor = (parameter) => {
    const { parent } = parameter;
    const name = (parent.name ?? parent.parent.name)?.text;
    return calls
      .filter(({ expression }) => (expression.name ?? expression).text === name)
      .filter((call) => checker.getResolvedSignature(call)?.declaration === parent)
      .flatMap((call) => call.arguments[parent.parameters.indexOf(parameter)] ?? []);
  };

  const followed = new Set();
  const keysIn = (node) => {
    if (ts.isTemplateExpression(node))
      return node.head.text + node.templateSpans.map(({ literal }) => `*${literal.text}`).join('');
    const isShorthand = ts.isShorthandPropertyAssignment(node);
    const symbol = isShorthand
      ? checker.getShorthandAssignmentValueSymbol(node)
      : checker.getSymbolAtLocation(node);
    const source = symbol?.valueDeclaration;
    if (source && ts.isParameter(source)) {
      if (followed.has(source)) return [];
      followed.add(source);
      return argumentsFor(source).flatMap(keysIn);
    }
    const type = isShorthand ? checker.getTypeOfSymbol(symbol) : checker.getTypeAtLocation(node);
    return (type.isUnion() ? type.types : [type])
      .filter((each) => each.isStringLiteral())
      .map(({ value }) => value);
  };

  const surface = new Surface();
  for (const object of nodes.filter(ts.isObjectLiteralExpression)) {
    const key = object.properties.find(({ name }) => name?.text === 'key');
    if (!key || !checker.getTypeAtLocation(object).getProperty('severity')) continue;
    for (const found of [key.initializer ?? key].flatMap(keysIn)) surface.add(found);
  }
  return surface;
}
