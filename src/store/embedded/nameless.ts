// initdb insists on a name for its uid, and containers often run under a number alone.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf, OperatorError } from '../../common/errors.js';
import { withTemporaryFolder } from '../../common/files.js';
import { run, type Account } from './programs.js';

type Options = Account & { cwd: string; env: NodeJS.ProcessEnv };

const NAMELESS = /could not look up (effective|local) user ID/;

/** nss_wrapper answers for the system's list of users from a file of ours. */
function underWrapper(program: string, args: string[], options: Options, uid: number): Promise<unknown> {
  return withTemporaryFolder(0o755, async (folder) => {
    const [passwd, group] = [join(folder, 'passwd'), join(folder, 'group')];
    await writeFile(passwd, `bartizan:x:${uid}:${uid}::/:/bin/false\n`);
    await writeFile(group, `bartizan:x:${uid}:\n`);
    const wrapper = { LD_PRELOAD: 'libnss_wrapper.so', NSS_WRAPPER_PASSWD: passwd, NSS_WRAPPER_GROUP: group };
    return run(program, args, { ...options, env: { ...options.env, ...wrapper } });
  });
}

/** Only making the database needs this: Postgres itself runs under any uid. */
export async function runNamed(program: string, args: string[], options: Options): Promise<void> {
  const uid = options.uid ?? process.getuid?.() ?? 0;
  const ways = [() => run(program, args, options), () => underWrapper(program, args, options, uid)];
  for (const way of ways) {
    try {
      return void (await way());
    } catch (error) {
      if (!NAMELESS.test(messageOf(error))) throw error;
    }
  }
  // In a user namespace of its own it may go by nobody's name, and its files are still ours.
  const asNobody = ['--map-user=nobody'];
  await run('unshare', [...asNobody, 'true'], options).catch((cause: unknown) => {
    throw new OperatorError(
      `uid ${uid} has no name, which Postgres needs to make its database. ` +
        `Give it one (useradd --uid ${uid} bartizan), or install libnss-wrapper, or give --database-url`,
      { cause },
    );
  });
  await run('unshare', [...asNobody, program, ...args], options);
}
