// The option table as BARTIZAN_* variables.
import { OperatorError } from '../common/errors.js';
import { RANK, type RawSettings } from './raw-settings.js';
import { findSpelling, nearestName, VARIABLE_PREFIX, variableName } from './names.js';

// Kubernetes sets these for any service whose name starts with ours.
const SERVICE_LINK = /_(SERVICE_(HOST|PORT)|PORT)(_|$)/;

/** An empty variable counts as unset. */
export function readVariables(raw: RawSettings, env: NodeJS.ProcessEnv): void {
  for (const [origin, value = ''] of Object.entries(env)) {
    if (!origin.toUpperCase().startsWith(VARIABLE_PREFIX) || SERVICE_LINK.test(origin)) continue;
    const typed = origin.slice(VARIABLE_PREFIX.length);
    const spelling = findSpelling(typed);
    if (spelling) {
      // An env file saved on Windows leaves a carriage return on each value.
      raw.add({ spelling, text: value.replace(/[\r\n]+$/, ''), rank: RANK.variable, origin });
      continue;
    }
    const { name, isClose } = nearestName(typed);
    const message = `unknown variable ${origin}. Did you mean ${variableName(name)}?`;
    if (isClose) throw new OperatorError(message);
    raw.notices.push(`ignored the ${message}`);
  }
}
