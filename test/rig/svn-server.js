import fs from 'node:fs';
import { join } from 'node:path';
import { startDaemon } from './daemon.js';

/**
 * A new repository behind svnserve, for the current test. With `login: { user, password }` it lets nobody else read.
 *
 * `commit(files, { script, message })` writes the files (`null` deletes one) in a working copy, runs the script there
 * (`svn mv`, `svn propset`), commits and returns the revision.
 */
export async function serveSvn(project, { login } = {}) {
  const root = fs.mkdtempSync(join(project.outside, 'svn-'));
  const [repository, work] = [join(root, 'repo'), join(root, 'work')];
  // svn otherwise waits for the clock to tick after each change to a working copy.
  const env = { SVN_I_LOVE_CORRUPTED_WORKING_COPIES_SO_DISABLE_SLEEP_FOR_TIMESTAMPS: 'yes', HOME: root, work };
  const fileUrl = `file://${repository}`;
  project.sh('cd "$HOME"; svnadmin create repo; svn checkout -q "$fileUrl" work', { ...env, fileUrl });
  if (login) {
    project.write({
      [join(repository, 'conf/svnserve.conf')]: '[general]\nanon-access = none\npassword-db = passwd\nrealm = test\n',
      [join(repository, 'conf/passwd')]: `[users]\n${login.user} = ${login.password}\n`,
    });
  }
  const listen = ['--daemon', '--foreground', '--root', root, '--listen-host', '127.0.0.1', '--listen-port'];
  const { port, close } = await startDaemon(project, 'svnserve', (free) => [...listen, String(free)]);
  const sh = (script, extra) => project.sh(`cd "$work"\n${script}`, { ...env, ...extra });
  const commit = (files, { script = '', message = 'Change files' } = {}) => {
    for (const [path, content] of Object.entries(files)) {
      if (content === null) sh('svn rm -q -- "$path@"', { path });
      else project.write({ [join(work, path)]: content });
    }
    const steps = `svn add -q --force --no-ignore .\n${script}\nsvn commit -q -m "$message"\nsvn update -q --ignore-externals`;
    return Number(sh(`{\n${steps}\n} >&2\nsvnlook youngest ../repo`, { message }));
  };
  return { url: `svn://127.0.0.1:${port}/repo`, fileUrl, repository, commit, sh, close };
}
