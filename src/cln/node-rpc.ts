// One call to lightningd, over its socket.
import { once } from 'node:events';
import { connect } from 'node:net';
import { basename, dirname, join } from 'node:path';
import * as z from 'zod';
import { OperatorError } from '../common/errors.js';
import { limitTime } from '../common/socks.js';
import { socketFolder } from '../common/unix-socket.js';
import { splitObjects } from './json-stream.js';
import { shaped } from './shapes.js';

const TIMEOUT_MS = 30_000;

/** The node has answered, with an error. */
export class NodeRefusal extends OperatorError {}

const reply = z.object({
  id: z.unknown().optional(),
  result: z.unknown().optional(),
  error: z.object({ message: z.string().default('') }).optional(),
});

export async function askNode<Result>(
  rpcPath: string,
  method: string,
  schema: z.ZodType<Result>,
): Promise<Result> {
  const folder = socketFolder(dirname(rpcPath));
  const socket = connect(join(folder.path, basename(rpcPath)));
  const cancelLimit = limitTime(socket, TIMEOUT_MS);
  const subject = `the answer to ${method} is malformed`;
  try {
    await once(socket, 'connect');
    socket.write(
      `${JSON.stringify({ jsonrpc: '2.0', id: `bartizan-cln:${method}`, method, params: {} })}\n\n`,
    );
    for await (const text of splitObjects(socket)) {
      const { id, result, error } = shaped(reply, JSON.parse(text), subject);
      if (error) throw new NodeRefusal(`${method} failed: ${error.message}`);
      if (id !== undefined) return shaped(schema, result, subject);
    }
    throw new OperatorError(`${method} got no answer`);
  } finally {
    cancelLimit();
    socket.destroy();
    folder.release();
  }
}
