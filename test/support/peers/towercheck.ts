// Runs towercheck, the checker in test/interop/towercheck that speaks through lnd's own libraries.
import { programPath, runProgram } from './programs.js';

/**
 * Resolves to what the command printed, and rejects if a case failed. `tower` is a URI, `node` comes from
 * startBitcoind or startBtcd, `input` is standard input, and any other option is the flag of that name.
 */
export function towercheck(command, { node = undefined, input = '', ...options } = {}) {
  const flags = { ...options, node: node?.url(), cert: node?.certFile };
  const given = Object.entries(flags).filter(([, value]) => value !== undefined);
  const args = given.map(([name, value]) => `-${name}=${value}`);
  return runProgram(programPath('towercheck'), [command, ...args], { input });
}

/** Twelve revoked states a round, funded on `node` but not published. */
export async function revokedStates(node, options = {}) {
  return JSON.parse(await towercheck('cases', { node, ...options }));
}

export async function uploadStates(uri, states) {
  await towercheck('upload', { tower: uri, input: JSON.stringify(states) });
}
