// A prefix is put together from what earlier builds have left. Each script must see what a new copy would show it, and
// each release must be what comparing every file would give. Both are what a workspace does that has nothing to reuse.
import fs from 'node:fs';
import { expect } from 'vitest';
import { has, test } from '../../rig/project.js';
import { randomFrom } from '../../rig/random.js';

const [SEED, RUNS] = [Number(process.env.SEED ?? 1), Number(process.env.RUNS ?? 2)];

/** Each changes the file or folder `$f`, `$d`, or makes `$n`, a name that no other build makes. */
const CHANGES = [
  'echo more >>$f',
  'cp -p $f /tmp/t; printf X | dd of=$f conv=notrunc status=none; touch -r /tmp/t $f',
  'cp -p $f /tmp/t; rm $f; cp -p /tmp/t $f',
  'touch $f',
  'cat $f >/dev/null',
  'chmod 600 $f',
  'rm $f',
  'rm $f; mkdir $f; echo inner >$f/x',
  'mv $f $n',
  'ln $f $n',
  'ln -s $f $n',
  'cp -p $f /tmp/t; rm $f; ln -s gone $f',
  'mv $d $n',
  'mv $d $n; mv $n $d',
  'mv $d $n; mkdir $d; mv $n/* $d',
  'rm -r $d',
  'rm -r $d; echo file >$d',
  'echo new >$d/$n',
  'echo new >$d/$n; rm $d/$n',
  'mkdir $d/$n; echo new >$d/$n/x; chmod 555 $d/$n',
  'chmod 700 $d',
  'chmod 555 $d',
  'touch -d 2001-01-01 $d',
];
const FOLDERS = ['a', 'a/b', 'a/b/c', 'a-1', 'e'];
const FILES = [...FOLDERS.slice(0, -1).flatMap((folder) => [`${folder}/1`, `${folder}/2`]), 'top', 'a/twin', 'twin'];
const BASE = `cd $prefix; mkdir -p ${FOLDERS.join(' ')}; for f in ${FILES.slice(0, -1).join(' ')}; do echo $f >$f; done
echo sly >sly; ln a/twin twin; ln -s a/1 link; echo odd >$'a/\\xff'; touch -d 2020-02-02 a/1 a/b`;

/** In the order in which the file system lists them. Nothing is read before its times are taken. */
const look = (name) => `find $prefix -mindepth 1 \\( -type d -printf '%P d %m %U %T@\\n' \\) -o \\
  -printf '%P %y %m %U %s %n %T@ %A@\\n' | cat -v >/tmp/seen; cp /tmp/seen ${name}`;
const CONTENT = 'cd $prefix; find . -type l -printf "%p %l\\n" -o -type f -exec cksum {} + | sort | cat -v';

function stackOf(random) {
  const pick = (list) => list[Math.floor(random() * list.length)];
  let names = 0;
  const changes = (most, files, folders) =>
    Array.from(
      { length: Math.floor(random() * (most + 1)) },
      () => `(cd $prefix; f=${pick(files)} d=${pick(folders)} n=new${names++}; ${pick(CHANGES)}) 2>/dev/null || true`,
    ).join('\n');
  // The two sides of the diamond keep to their own folders, so that they do not clash.
  const under = (top) => [FILES, FOLDERS].map((paths) => paths.filter((path) => path.split('/')[0] === top));
  const build = (name, builds, [files, folders] = [FILES, FOLDERS]) => ({
    ...{ name, builds },
    build: `${look('$release/seen')}\n${changes(4, files, folders)}`,
    release: random() < 0.4 ? changes(2, files, folders) || 'true' : undefined,
  });
  return [
    { name: 'base', build: BASE },
    build('left', ['base'], under('a')),
    build('right', ['base'], under('a-1')),
    build('both', ['left', 'right']),
    build('beside', ['base']),
    // Every run has the change that only a ctime shows.
    { ...build('above', ['both']), release: `cd $prefix; f=sly; ${CHANGES[1]}` },
    { name: 'top', builds: ['above'], build: `${look('$release/seen')}; ${CONTENT} >$release/content` },
  ];
}

const releaseOf = (project, name) => {
  const { files, prefix, modes, emptyFolders } = project.json(`builder/release/${name}/release.json`);
  const links = project.sh(`cd builder/release/${name}; find . -type f -links +1 -printf '%p %n\\n' | sort | cat -v`);
  return { name, seen: project.read(`builder/release/${name}/seen`), files, prefix, modes, emptyFolders, links };
};

test.runIf(has('bwrap')).for(Array.from({ length: RUNS }, (_, run) => SEED + run))(
  'a prefix that is handed on equals a new copy (seed %i)',
  async (seed, { project }) => {
    const random = randomFrom(seed);
    const builds = stackOf(random);
    const names = builds.slice(1).map(({ name }) => name);
    project.configure({ sandbox: {}, installPrefix: '/opt/app', builds });
    const forget = () => project.sh('rm -rf builder/.buildcreator/prefix-stock');
    // A build is made again on the very releases that it had, so even the times that it sees must be the same.
    const compare = async () => {
      for (const name of names.toReversed()) {
        const handedOn = releaseOf(project, name);
        forget();
        expect(await project.run('build', name)).toSucceed();
        forget();
        expect(await project.run('release', name)).toSucceed();
        expect(releaseOf(project, name)).toEqual(handedOn);
      }
    };
    expect(await project.run('--incremental', '-j', seed % 2 ? '3' : '1')).toSucceed();

    // A later run meets what a failed script, and a person, have left.
    const edited = names[Math.floor(random() * names.length)];
    const withMore = (more) =>
      builds.map((each) => (each.name === edited ? { ...each, build: `${each.build}\n${more}` } : each));
    const wreck = 'find $prefix -type f -name 1 -exec sh -c "echo wrecked >>{}" ";"; touch $prefix/junk; false';
    project.configure({ sandbox: {}, installPrefix: '/opt/app', builds: withMore(wreck) });
    expect(await project.run('--incremental')).toFailWith(`the build script of ${edited} failed`);
    if (fs.existsSync(project.path('builder/.buildcreator/prefix-stock')))
      project.sh('find builder/.buildcreator/prefix-stock -type f -name 2 -exec sed -i s/a/b/ {} +');
    project.configure({ sandbox: {}, installPrefix: '/opt/app', builds: withMore('echo mended >$prefix/mended') });
    expect(await project.run('--incremental')).toSucceed();
    for (const { name } of builds) expect(await project.run('verify', `builder/release/${name}`)).toSucceed();
    await compare();
  },
);
