import { expect } from 'vitest';
import { has, sha256, test } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

/** What a script prints, in which `show` puts each of its arguments in brackets. */
async function printed(project, environment, script, ...args) {
  project.configure({
    environment,
    builds: [{ name: 'app', build: `show() { printf '[%s]' "$@"; echo; }\n${script}` }],
  });
  expect(await project.run(...args)).toSucceed();
  return project.read('builder/logs/app.build.log').trimEnd().split('\n');
}

test('-D overrides a variable or adds one, and both are exported', async ({ project }) => {
  const environment = { version: '1', file: 'app-$version' };
  const script = 'show $version $file $added "$empty"\nprintenv version file added';
  expect(await printed(project, environment, script, '-D', 'version=2', '-Dadded=a=b', '-Dempty=')).toEqual([
    '[2][app-2][a=b][]',
    ...['2', 'app-2', 'a=b'],
  ]);
});

test("variables work in each other's values, in any order", async ({ project }) => {
  const environment = { file: '$stem.tgz', stem: '${build}-$version', version: '1.0' };
  expect(await printed(project, environment, "show $file '$file'\nprintenv file")).toEqual([
    '[app-1.0.tgz][app-1.0.tgz]',
    'app-1.0.tgz',
  ]);
});

test("a variable that names itself means the caller's", async ({ project }) => {
  project.env.PATH += ":/it's a $folder";
  const environment = { PATH: '/opt/bin:$PATH', UNSET: 'a$UNSET' };
  expect(await printed(project, environment, 'printenv PATH UNSET\nshow "$PATH"')).toEqual([
    `/opt/bin:${project.env.PATH}`,
    'a',
    `[/opt/bin:${project.env.PATH}]`,
  ]);
});

test('so does one that names itself with a default, and the script sees the same value', async ({ project }) => {
  project.env.OPTS = '-a';
  const environment = { OPTS: '${OPTS:-} -b', JOBS: '${JOBS:-4}', LIBS: '/opt${LIBS:+:$LIBS}' };
  expect(await printed(project, environment, 'printenv OPTS JOBS LIBS\nshow "$OPTS" $JOBS $LIBS')).toEqual([
    ...['-a -b', '4', '/opt'],
    '[-a -b][4][/opt]',
  ]);
});

test.skipIf(!has('git'))('variables work in <url>, <revision>, <path> and <sha256>', async ({ project }) => {
  const fix = patchOf('a.txt', 'one', 'two');
  project.write({ 'lib-2/src-2/a.txt': 'one\n', 'fix-2.diff': fix });
  project.sh(
    'cd lib-2 && git init -q && git add . && git commit -qm one && git tag v2 && git rm -qr . && git commit -qm x',
  );
  project.configure({
    environment: { v: '1', digest: sha256(fix) },
    sources: [{ name: 'lib', type: 'git', url: 'lib-$v', revision: 'v${v}', path: 'src-$v' }],
    patches: [{ name: 'fix', url: 'fix-$v.diff', sha256: '$digest', source: 'lib', path: 'src-$v' }],
    builds: [{ name: 'app', sources: ['lib'], build: 'cp $lib/a.txt out' }],
  });
  expect(await project.run('-D', 'v=2')).toSucceed();
  expect(project.read('out')).toBe('two\n');
});

test('an unquoted variable splits into words, and a quoted one does not', async ({ project }) => {
  expect(await printed(project, { flags: '-O2  -g', none: '' }, `show $flags $none "$flags" '$flags'`)).toEqual([
    '[-O2][-g][-O2  -g][-O2  -g]',
  ]);
});

test("a value that holds shell syntax is its author's code", async ({ project }) => {
  const environment = {
    out: '$HOME/out',
    year: '$(date -ud @0 +%Y)',
    defines: '-Dx="a b" -Dy',
    both: '$defines $year',
    step: 'echo a && echo b',
    cache: '~/cache',
    late: '$(cat made)',
  };
  const script = `show "$out" $year $both $cache '$year'\n$step\nprintenv out defines cache\necho x >made\nshow $late`;
  expect(await printed(project, environment, script)).toEqual([
    `[${project.home}/out][1970][-Dx=a b][-Dy][1970][${project.home}/cache][$(date -ud @0 +%Y)]`,
    ...['a', 'b', `${project.home}/out`, '-Dx="a b" -Dy', `${project.home}/cache`],
    '[x]',
  ]);
});

test('a lone apostrophe is text', async ({ project }) => {
  const environment = { who: "Bob's tool", both: "Bob's and Ann's", year: "it's $((1 + 1))", disk: '5" disk' };
  const script = `show $who "$who" '$who' "$both" $year "$disk"\nprintenv year`;
  expect(await printed(project, environment, script)).toEqual([
    `[Bob's][tool][Bob's tool][Bob's tool][Bob's and Ann's][it's][2][5" disk]`,
    "it's 2",
  ]);
});

test('a -D value is always text', async ({ project }) => {
  const text = `$(touch ran);\`touch ran\`'"\\$v&`;
  const script = `show $x "$x" '$x' $around\ncat <<END\n$x\nEND\ncat <<'END'\n$x\nEND\nprintenv x`;
  expect(await printed(project, { v: '1', around: '"<$x>"' }, script, '-D', `x=${text}`)).toEqual([
    `[$(touch][ran);\`touch][ran\`'"\\$v&][${text}][${text}][<${text}>]`,
    ...[text, text, text],
  ]);
  expect(project.exists('ran')).toBe(false);
});

test('a plain value that is wrapped over lines is joined with spaces', async ({ project }) => {
  expect(await printed(project, { flags: '\n  -O2\n  -g\n' }, 'show "$flags"')).toEqual(['[-O2 -g]']);
});

test('a failure after a value of several lines names the right line', async ({ project }) => {
  project.configure({
    environment: { steps: 'true;\ntrue;\ntrue' },
    builds: [{ name: 'app', build: '$steps\nfalse\ntrue\ntrue' }],
  });
  expect(await project.run()).toFailWith(`build.config:${project.lineOf('false')}: error:`);
});

test('an assignment for one command leaves a value as it is', async ({ project }) => {
  const script = 'flags="-O2 -g" CC=cc true\ntrue flags=other\nshow $flags';
  expect(await printed(project, { flags: '-Dx="a b"' }, script)).toEqual(['[-Dx=a b]']);
});

test("the script's value counts in a function or loop that was written before the assignment", async ({ project }) => {
  const script = 'f() { show $out; }\nout=$(echo mine)\nf\nfor i in 1 2; do show "$dir"; dir=next; done';
  expect(await printed(project, { out: '$HOME/out', dir: '$HOME' }, script)).toEqual([
    '[mine]',
    `[${project.home}]`,
    '[next]',
  ]);
});

test('a value may take a part of one that comes after it', async ({ project }) => {
  const environment = { major: '${version%%.*}', version: '$(echo 1.2)' };
  expect(await printed(project, environment, 'show $major\nprintenv major')).toEqual(['[1]', '1']);
});

test('mistakes in variables are errors with their lines', async ({ project }) => {
  project.configure({
    environment: { a: '$b', b: '$a', lib: 'x', release: 'x', twice: ['1', '2'], version: '1', now: '$(date)' },
    sources: [
      { name: 'lib', url: 'lib-$verison' },
      { name: 'other', url: 'lib-$now' },
    ],
    builds: [{ name: 'app', build: 'echo $a' }],
  });
  const at = (text) => `build.config:${project.lineOf(text)}: error:`;
  expect(await project.run()).toFailWith(
    `${at('<a>')} variables name each other in a circle: a → b → a`,
    `${at('<lib>')} $lib is already a source`,
    `${at('<release>x')} $release is already built in`,
    `${at('<twice>2')} the variable twice is set twice`,
    `${at('$verison')} $verison has no value`,
    'did you mean $version?',
    `${at('lib-$now')} $(date) needs a shell`,
  );
});
