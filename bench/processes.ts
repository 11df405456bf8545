// What a process and all below it use, from /proc. Linux only.
import { readdirSync, readFileSync } from 'node:fs';

const TICKS_A_SECOND = 100;

/** Empty for a process that has ended meanwhile. */
function readProc(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return '';
    throw error;
  }
}

/** From the third on, since the name before them may hold spaces. */
const statFields = (pid) => readProc(pid, 'stat').split(') ').at(-1).split(' ').map(Number);
const field = (text, name) => Number(new RegExp(`^${name}:\\s+(\\d+)`, 'm').exec(text)?.[1] ?? 0);
const sum = (values) => values.reduce((total, each) => total + each, 0);

/** The process first, then all below it. */
export function familyOf(root) {
  const parents = readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .map((pid) => [Number(pid), statFields(pid)[1]]);
  const family = new Set([root]);
  for (const pid of family) for (const [child, parent] of parents) if (parent === pid) family.add(child);
  return [...family];
}

/** With that of their children which have ended. */
export const cpuSecondsOf = (pids) =>
  sum(pids.flatMap((pid) => statFields(pid).slice(11, 15))) / TICKS_A_SECOND;

/** Of this process's children that have ended, and of theirs. */
export const endedChildrenCpuSeconds = () => sum(statFields('self').slice(13, 15)) / TICKS_A_SECOND;

/** Undefined once it has ended. */
export const peakKilobytesOf = (pid) => field(readProc(pid, 'status'), 'VmHWM') || undefined;

/** What they have handed to `write` calls. */
export const bytesWrittenBy = (pids) => sum(pids.map((pid) => field(readProc(pid, 'io'), 'wchar')));

/** Proportional sizes count a shared page once. `kinds` are lines of smaps_rollup. */
export function megabytesOf(pids, kinds = ['Pss']) {
  const rollups = pids.map((pid) => readProc(pid, 'smaps_rollup'));
  return Math.round(sum(rollups.flatMap((text) => kinds.map((kind) => field(text, kind)))) / 1024);
}
