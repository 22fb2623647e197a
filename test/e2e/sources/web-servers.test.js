import { describe, expect } from 'vitest';
import { filesHolding, prepareLib, RELEASE_TREE, releaseIn } from '../../rig/downloads.js';
import { serveFtp } from '../../rig/ftp-server.js';
import { has, test } from '../../rig/project.js';
import { serveApache, serveNginx } from '../../rig/web-servers.js';

const AWKWARD_NAMES = `mkdir -p "$root/pub/sub"; cd "$root/pub"; echo deep > sub/deep.txt
  for name in plain.txt 'a&b c.txt' 'v1:café.txt' "it's+1.txt" '100%41 #1.txt' '<b>"q".txt' $'caf\\xe9.txt' \\
    a-name-that-is-too-long-for-the-column-of-any-listing-at-all.txt; do echo "$name" > "$name"; done`;

/** Names and content, in a form that keeps bytes that are not UTF-8. */
const filesIn = (project, folder) =>
  project.sh('cd "$folder"; find . -maxdepth 1 -type f -exec cksum {} + | sort | cat -v', { folder });

describe.skipIf(!has('apache', 'nginx', 'wget'))('real web servers', () => {
  test.for([
    ["Apache's plain listing", (project) => serveApache(project)],
    ["Apache's table", (project) => serveApache(project, { directives: 'IndexOptions FancyIndexing HTMLTable' })],
    ["nginx's listing", (project) => serveNginx(project)],
  ])('%s gives the files that wget gets', async ([, serve], { project }) => {
    const { url, root } = await serve(project);
    project.sh(AWKWARD_NAMES, { root });
    project.sh(`wget -q -r -l1 -np -nd -e robots=off -R 'index.html*' -P wget ${url}/pub/`);
    expect(await prepareLib(project, { type: 'http', url: `${url}/pub` })).toSucceed('8 files');
    expect(filesIn(project, 'builder/build/lib')).toBe(filesIn(project, `${root}/pub`));
    // wget spells some of the names differently.
    const contentIn = (folder) => filesIn(project, folder).match(/^\d+ \d+/gm);
    expect(contentIn('builder/build/lib')).toEqual(contentIn('wget'));
  });

  test('names that are not UTF-8 can be locked and unpacked', async ({ project }) => {
    const { url, root } = await serveNginx(project);
    project.write({ 'lib.tgz': releaseIn(project) });
    project.sh(`cp lib.tgz "$root"/$'caf\\xe9.tgz'; echo one > "$root"/$'caf\\xe9.txt'`, { root });
    project.configure({ sources: [{ name: 'lib', type: 'http', url }] });
    expect(await project.run('lock')).toSucceed();
    expect(await project.run('distclean')).toSucceed();
    expect(await project.run('prepare', '--locked')).toSucceed();
    expect(project.sh('cd builder/build/lib; find . -type f | sort | cat -v')).toBe('./cafM-i.txt\n./lib-1.0/a.txt\n');
  });

  test("Apache's Digest login works from the URL and from ~/.netrc, for a listing too", async ({ project }) => {
    const password = 'sésame:1';
    const { url, root } = await serveApache(project, { digest: { user: 'ci', password } });
    project.write({ [`${root}/pub/lib 1.tgz`]: releaseIn(project) });
    const file = (login) => ({ url: `${url.replace('://', `://${login}`)}/pub/lib%201.tgz?x=1` });
    expect(await prepareLib(project, file(''))).toFailWith('401', 'give credentials');
    expect(await prepareLib(project, file('ci:wrong@'))).toFailWith('401', 'refused the login');
    expect(await prepareLib(project, file(`ci:${encodeURIComponent(password)}@`))).toSucceed();
    expect(project.tree('builder/build/lib')).toEqual(RELEASE_TREE);
    project.write({ [`${project.home}/.netrc`]: `default login ci password ${password}` });
    expect(await prepareLib(project, { url: `${url}/pub` })).toSucceed('1 file');
    expect(filesHolding(project, password)).toEqual([]);
  });

  test("nginx's cookie gate lets us through, as it does wget", async ({ project }) => {
    const { url, root } = await serveNginx(project, {
      directives: `if ($cookie_seen != yes) { rewrite ^ /gate last; }
        location = /gate { add_header Set-Cookie "seen=yes; Path=/; HttpOnly"; return 302 $request_uri; }`,
    });
    project.write({ [`${root}/a.txt`]: 'one' });
    expect(await prepareLib(project, { url: `${url}/a.txt` })).toSucceed();
    expect(project.read('builder/src/lib/a.txt')).toBe(project.sh(`wget -qO- ${url}/a.txt`));
  });
});

test.skipIf(!has('ftp'))('an ftp listing keeps names that are not ASCII, as bytes', async ({ project }) => {
  const python = "Handler.unicode_errors = 'surrogateescape'; del Handler.pre_process_command";
  const { url, dir } = await serveFtp(project, {}, { python });
  project.sh(AWKWARD_NAMES, { root: dir });
  expect(await prepareLib(project, { url: `${url}/pub/` })).toSucceed('8 files');
  expect(filesIn(project, 'builder/build/lib')).toBe(filesIn(project, `${dir}/pub`));
});
