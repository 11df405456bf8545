// The JSON objects of a stream. lightningd passes a caller's parameters on as they were typed, with any blank
// lines, so only the braces tell where a message ends.
import type { Readable } from 'node:stream';

/** Yields the text of each object. What lies between two objects is skipped. */
export async function* splitObjects(stream: Readable): AsyncGenerator<string> {
  let [begun, depth, isInString, isEscaped] = ['', 0, false, false];
  for await (const chunk of stream.setEncoding('utf8') as AsyncIterable<string>) {
    let start = 0;
    for (let index = 0; index < chunk.length; index++) {
      const character = chunk[index];
      if (isInString) {
        isInString = isEscaped || character !== '"';
        isEscaped = !isEscaped && character === '\\';
      } else if (character === '{') {
        if (depth++ === 0) start = index;
      } else if (depth > 0) {
        isInString = character === '"';
        if (character !== '}' || --depth > 0) continue;
        yield begun + chunk.slice(start, index + 1);
        begun = '';
      }
    }
    if (depth > 0) begun += chunk.slice(start);
  }
}

const STRING_OR_WORD = /"[^"\\]*(?:\\.[^"\\]*)*"|[^\s"{}[\]:,]+/gs;
const LITERAL = /^(?:true|false|null|-?(?:0|[1-9]\d{0,15})(?:\.\d+)?)$/;

/** lightning-cli leaves a word of digits and dots unquoted, such as an IP address. It is taken for a string. */
export function parseLoosely(text: string): unknown {
  const quoted = (token: string): string =>
    token.startsWith('"') || LITERAL.test(token) ? token : JSON.stringify(token);
  return JSON.parse(text.replace(STRING_OR_WORD, quoted));
}
