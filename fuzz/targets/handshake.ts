// Any bytes in the place of one act. Only the true act may pass, and all else is a HandshakeError.
import assert from 'node:assert/strict';
import { keyPair } from '../../wire/curve.js';
import { answerActOne, HandshakeError, startHandshake } from '../../wire/handshake.js';
import { type Target, unlessRefused } from '../target.js';

const [client, tower, otherTower, ...ephemeral] = [1, 2, 3, 4, 5].map((fill) =>
  keyPair(Buffer.alloc(32, fill)),
);
const initiate = () => startHandshake(client, tower.publicKey, () => ephemeral[0]);
const respond = (actOne: Buffer) => answerActOne([otherTower, tower], actOne, () => ephemeral[1]);

const { actOne } = initiate();
const { actTwo } = respond(actOne);
const { actThree } = initiate().readActTwo(actTwo);

const ACTS = [
  { genuine: actOne, read: respond },
  { genuine: actTwo, read: (act: Buffer) => initiate().readActTwo(act) },
  { genuine: actThree, read: (act: Buffer) => respond(actOne).readActThree(act) },
];

/** The first byte picks the act. */
export const target: Target = {
  seeds: ACTS.map(({ genuine }, index) => Buffer.from([index, ...genuine])),
  maxSize: 80,
  run(input) {
    const { genuine, read } = ACTS[(input[0] ?? 0) % ACTS.length];
    const act = input.subarray(1);
    const isAccepted = unlessRefused(() => read(act), HandshakeError) !== undefined;
    assert.equal(isAccepted, act.equals(genuine));
    return isAccepted;
  },
};
