// What invites add to a handshake, and what a flood of handshakes leaves for a connected client.
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseTowerUri } from '../src/client/tower-uri.js';
import { curve, keyPair, randomSecretKey } from '../wire/curve.js';
import { answerActOne, startHandshake } from '../wire/handshake.js';
import { load, median, round, startBartizan } from './measure.js';

const INVITES = 100;
const FLOODERS = 500;

const newKey = () => keyPair(randomSecretKey());

function microsecondsToAnswer(keys) {
  const { actOne } = startHandshake(newKey(), keys.at(-1).publicKey);
  const samples = Array.from({ length: 300 }, () => {
    const began = performance.now();
    answerActOne(keys, actOne);
    return (performance.now() - began) * 1000;
  });
  return median(samples);
}

/** Replays a valid first act, which costs the sender nothing and the tower two ECDHs. Gives the number answered. */
async function flood({ publicKey, host, port }, seconds) {
  const { actOne } = startHandshake(newKey(), publicKey);
  const end = Date.now() + seconds * 1000;
  let answered = 0;
  const dial = () =>
    new Promise((done) => {
      const socket = connect(port, host).setTimeout(10_000, () => socket.destroy());
      socket.on('error', done).on('close', done).write(actOne);
      socket.on('data', () => {
        answered++;
        socket.resetAndDestroy();
      });
    });
  await Promise.all(
    Array.from({ length: FLOODERS }, async () => {
      while (Date.now() < end) await dial();
    }),
  );
  return answered;
}

export async function handshakes({ node, cleanup, seconds }) {
  const alone = microsecondsToAnswer([newKey()]);
  const last = microsecondsToAnswer(Array.from({ length: INVITES + 1 }, newKey));
  console.log(
    `Act one on ${curve.name}: ${round(alone, 0)} µs with one key, ${round(last, 0)} µs for the last of ${INVITES} invites`,
  );
  console.log(`Each invite tried first adds ${round((last - alone) / INVITES, 0)} µs`);

  const tower = await startBartizan(node, cleanup);
  const quiet = await load(tower.uri, { clients: 1, seconds });
  const [flooded, answered] = await Promise.all([
    load(tower.uri, { clients: 1, seconds }),
    sleep(200).then(() => flood(parseTowerUri(tower.uri), seconds)),
  ]);
  const show = ({ updatesPerSecond, p99Ms }) => `${updatesPerSecond} updates/s, p99 ${round(p99Ms, 1)} ms`;
  console.log(`A connected client alone: ${show(quiet)}`);
  console.log(
    `Beside ${FLOODERS} flooders (${Math.round(answered / seconds)} handshakes/s answered): ${show(flooded)}`,
  );
}
