import { randomBytes } from 'node:crypto';
import { describe, expect } from 'vitest';
import { PYTHON } from '../../../scripts/system-packages.js';
import { COMMAND, has, sha256, test } from '../../rig/project.js';

const ENDINGS = ['tar', 'tar.gz', 'tgz', 'tar.xz', 'tar.zst', 'zip'];
const LONG = 'long-name-'.repeat(12);
const FILL = `mkdir -p $release/app-1.0; cd $release/app-1.0
  mkdir -p bin empty .git sub/.svn ${LONG}/${LONG}/${LONG} ${'é'.repeat(60)}; touch .git/HEAD .gitignore
  echo run > bin/run; chmod +x bin/run; ln bin/run hard; ln -s ../hard bin/up; ln -s ${LONG}/${LONG} far; ln -s é accent
  for size in 90 91 92 93 100 101; do echo $size > $(printf %0$size.0f 0); done
  echo deep > ${LONG}/${LONG}/${LONG}/a.txt; echo wide > ${'é'.repeat(60)}/茶.txt; seq 400000 > counted`;

function configure(project, release, endings = ENDINGS) {
  const archive = endings.map((ending) => ({ from: '$release/$build-$version', to: `$release/$build.${ending}` }));
  project.configure({
    environment: { version: '1.0', ending: '$(echo rar)' },
    builds: [{ name: 'app', release, archive }],
  });
}

const digestsOf = (project) => ENDINGS.map((ending) => sha256(project.read(`builder/release/app/app.${ending}`, null)));

describe.skipIf(!has('xz', 'zstd', 'unzip', 'python3'))('every format', () => {
  test('is read back whole by GNU tar, unzip and Python, without .git and .svn', async ({ project }) => {
    project.write({ noise: randomBytes(1 << 20) });
    configure(project, `${FILL}; cp $OLDPWD/noise .`);
    expect(await project.run()).toSucceed();
    const expected = project.tree('builder/release/app/app-1.0');
    for (const ending of ENDINGS) {
      const command = ending === 'zip' ? 'unzip -q' : 'tar xf';
      expect(
        project.sh(`mkdir ${ending}; cd ${ending}; ${command} ../builder/release/app/app.${ending} 2>&1; ls -A`),
      ).toBe('app-1.0\n');
      expect(project.tree(`${ending}/app-1.0`, [])).toEqual(expected);
    }
    project.sh(`for end in tar tgz tar.xz; do ${PYTHON} -m tarfile -e builder/release/app/app.$end python-$end; done
      ${PYTHON} -m zipfile -e builder/release/app/app.zip python-zip`);
    for (const ending of ['tar', 'tgz', 'tar.xz']) expect(project.tree(`python-${ending}/app-1.0`)).toEqual(expected);
    expect(project.tree('python-zip/app-1.0')).toMatchObject({ counted: expected.counted, noise: expected.noise });
  });

  test('has the same bytes whatever the time, folder, umask, owner, time zone and cores', async ({ project }) => {
    const other = project.sibling("it's elsewhere");
    configure(project, FILL);
    const owner = process.getuid() === 0 ? 'chown -hR 4321:4321 .' : '';
    configure(
      other,
      `${FILL}; cp --remove-destination bin/run hard; find . -exec touch -h -d 2011-11-11 {} +; ${owner}`,
    );
    const oneCore = process.platform === 'linux' ? `taskset -c "$(taskset -cp $$ | grep -o '[0-9]*$')"` : '';
    const env = { TZ: 'Asia/Kathmandu', LANG: 'C', XZ_OPT: '-0', ZSTD_CLEVEL: '1', GZIP: '-1' };
    expect(await project.run()).toSucceed();
    const script = `umask 077; exec ${oneCore} "$@"`;
    expect(await other.spawn('bash', ['-c', script, 'bash', process.execPath, COMMAND], { env }).done).toSucceed();
    expect(digestsOf(other)).toEqual(digestsOf(project));
  });

  test.for([
    [undefined, '2000-01-01 00:00:00'],
    ['1220270400', '2008-09-01 12:00:00'],
    ['0', '1970-01-01 00:00:00'],
  ])('with SOURCE_DATE_EPOCH=%s is dated %s', async ([SOURCE_DATE_EPOCH, date], { project }) => {
    configure(project, 'mkdir $release/app-1.0; touch $release/app-1.0/a.txt', ['tar', 'zip']);
    expect(await project.run({ env: { SOURCE_DATE_EPOCH } })).toSucceed();
    expect(project.sh('tar tvf builder/release/app/app.tar --utc --full-time').replace(/ +/g, ' ')).toBe(
      `drwxr-xr-x 0/0 0 ${date} app-1.0/\n-rw-r--r-- 0/0 0 ${date} app-1.0/a.txt\n`,
    );
    expect(project.sh('unzip -q builder/release/app/app.zip; date -u -r app-1.0/a.txt "+%F %T"')).toBe(`${date}\n`);
  });
});

test('an archive needs no script, and never holds its earlier self', async ({ project }) => {
  project.write({ 'docs/a.txt': 'one' });
  project.configure({ builds: [{ name: 'app', archive: { from: 'docs/', to: 'docs/all.tar' } }] });
  expect(await project.run()).toSucceed();
  expect(await project.run('release')).toSucceed();
  expect(project.sh('tar tf docs/all.tar')).toBe('docs/\ndocs/a.txt\n');
});

test.for([
  ['a <from> that does not exist', 'true', ['tar'], {}, 'app-1.0 does not exist'],
  [
    'a pipe among the files',
    'mkdir $release/app-1.0; mkfifo $release/app-1.0/pipe',
    ['tgz'],
    {},
    'app-1.0/pipe is not a file',
  ],
  ['a date that is no number', 'mkdir $release/app-1.0', ['tar'], { SOURCE_DATE_EPOCH: 'today' }, 'SOURCE_DATE_EPOCH'],
  ['an ending that cannot be packed', 'mkdir $release/app-1.0', ['tar.bz2'], {}, 'no kind of archive'],
  ['such an ending that the shell works out', 'mkdir $release/app-1.0', ['$ending'], {}, 'no kind of archive'],
  ['two archives of one name', 'mkdir $release/app-1.0', ['tar', 'tar'], {}, 'two archives'],
])('%s is an error, and leaves no archive', async ([, release, endings, env, message], { project }) => {
  configure(project, release, endings);
  expect(await project.run({ env })).toFailWith(message);
  expect(project.sh('find . -name "app.*" -path "*/release/*"')).toBe('');
});
