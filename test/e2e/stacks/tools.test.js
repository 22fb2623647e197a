import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { expectCycloneDx } from '../../rig/cyclonedx.js';
import { COMMAND, has, test, TOP } from '../../rig/project.js';
import { redoneBy, writeStack } from '../../rig/stack.js';

const program = (name, text) =>
  `mkdir -p $prefix/bin; echo '${text}' >$prefix/bin/${name}; chmod +x $prefix/bin/${name}`;

/** `gen` is a script for the tool `lang`, and reads a file of `words`, which ships too. `lib` runs it, and `app` packs. */
function shellTools(project, more = {}) {
  project.write({ 'words/word': 'hello\n', 'words/COPYING': 'Terms of words.\n', 'gen/COPYING': 'Terms of gen.\n' });
  const builds = {
    words: { sources: 'words', script: 'echo "$(cat $words/word) ${tone:-plain}" >$prefix/word' },
    lang: { tool: true, script: 'mkdir $prefix/bin; cp /bin/bash $prefix/bin/lang' },
    gen: {
      ...{ tool: true, sources: 'gen', builds: ['words', 'lang'] },
      script: `mkdir $prefix/bin; printf '#!/usr/bin/env lang\\ncat %s/word' $prefix >$prefix/bin/gen; chmod +x $prefix/bin/gen`,
    },
    lib: { builds: ['gen', 'words'], script: 'gen >$prefix/generated; echo $PATH >$release/path' },
    app: {
      builds: 'lib',
      script: '$writeVersions($prefix/REVISIONS.txt); $writeLicenses($prefix/NOTICES.txt)',
      archive: { from: '$prefix', to: '$release/app.tar' },
    },
  };
  const config = {
    sandbox: {},
    installPrefix: '/opt/app',
    sources: ['words', 'gen'].map((name) => ({ name, url: name })),
    ...more,
    builds: Object.entries(builds).map(([name, build]) => ({ name, ...build, ...more.builds?.[name] })),
  };
  project.configure(config);
  return config;
}

describe.runIf(has('bwrap'))('a tool', () => {
  test('is made once for all variants, is on record as not shipped, and rebuilds', async ({ project }) => {
    const variants = { variant: ['calm', 'loud'].map((name) => ({ name, environment: { tone: name } })) };
    const words = { env: 'tone' };
    shellTools(project, { variants, builds: { words } });
    expect((await redoneBy(project)).join(' ')).toBe(
      'app+calm app+loud gen lang lib+calm lib+loud words+calm words+loud words@gen',
    );
    project.sh('tar xf builder/release/app+loud/app.tar');
    expect(project.list('app')).toEqual(['NOTICES.txt', 'REVISIONS.txt', 'generated', 'word']);
    expect([project.read('app/word'), project.read('app/generated')]).toEqual(['hello loud\n', 'hello plain\n']);
    expect(project.read('builder/release/lib+loud/path')).toMatch(
      /^\/build-tools\/gen\/bin:\/build-tools\/lang\/bin:\/opt/,
    );
    for (const name of ['NOTICES.txt', 'REVISIONS.txt']) {
      expect(project.read(`app/${name}`)).toContain('words');
      expect(project.read(`app/${name}`)).not.toContain('gen');
    }
    const sbom = project.json('builder/release/app+loud/sbom.cdx.json');
    expectCycloneDx(sbom);
    const excluded = sbom.components.filter(({ scope }) => scope === 'excluded');
    expect(excluded.map((each) => each['bom-ref']).sort()).toEqual([
      'build:gen',
      'build:lang',
      'build:words@gen',
      'source:gen',
    ]);
    expect(excluded[0].properties).toContainEqual({ name: 'buildcreator:tool', value: 'true' });

    // What lies two levels above is built again only if the tool has made something else.
    project.write({ 'gen/README': '' });
    const script = `mkdir $prefix/bin; ${program('gen', 'echo hello plain')}`;
    shellTools(project, { variants, builds: { words, gen: { script } } });
    expect(await project.run('why', 'lib+loud')).toSucceed('the release of gen');
    expect(
      (await project.stdoutOf('--incremental'))
        .match(/^build +\S+/gm)
        .sort()
        .join()
        .replace(/build +/g, ''),
    ).toBe('gen,lib+calm,lib+loud');
    expect(await project.run('bundle', 'app+loud', '-o', '../b.tar')).toSucceed();
    expect(await project.sibling('other').run('rebuild', '../b.tar')).toSucceed('identical');
  });

  test('is read-only, and is given only to a build that names it', async ({ project }) => {
    shellTools(project, { builds: { lib: { script: 'touch /build-tools/gen/more' } } });
    expect(await project.run('--incremental')).toFailWith('Read-only file system');
    shellTools(project, { builds: { app: { script: 'gen' } } });
    expect(await project.run('--incremental')).toFailWith('add <build>gen</build> to the <dependency> of app');
    const shell = project.start('shell', 'lib', { stdio: 'pipe' });
    shell.child.stdin.end('gen\n');
    expect(await shell.done).toSucceed('hello plain');
  });

  test("never yields to the system's program without a word", async ({ project }) => {
    const lib = { environment: { PATH: '/usr/bin:$PATH' }, script: 'uname >$release/out' };
    shellTools(project, { builds: { gen: { script: program('uname', 'echo ours') }, lib } });
    await project.stdoutOf('full', 'lib');
    expect(project.read('builder/release/lib/out')).toBe('ours\n');
    shellTools(project, { builds: { lang: { script: 'install -D /bin/true $prefix/lang-1/bin/lang' } } });
    expect(await project.run('full', 'lang')).toSucceed('lang-1/bin/lang is on no PATH');
    shellTools(project, { builds: { lang: { script: 'mkdir $prefix/bin; ln -s ../libexec/lang $prefix/bin' } } });
    expect(await project.run('full', 'lang')).toSucceed('leads to /build-tools/lang/libexec/lang');
  });

  test('gives the same files under --no-sandbox', async ({ project }) => {
    shellTools(project);
    await project.stdoutOf();
    const sandboxed = project.tree('builder/release/lib/prefix');
    // A root of its own, in which this user may make the real folders.
    const binds = fs
      .readdirSync('/')
      .flatMap((name) => (name === 'build-tools' ? [] : ['--dev-bind-try', `/${name}`, `/${name}`]));
    const script = '"$@" --no-sandbox && ! ls /build-tools';
    const installPrefix = `${project.outside}/app`;
    shellTools(project, { installPrefix });
    const run = project.spawn('bwrap', [...binds, 'bash', '-c', script, '-', process.execPath, COMMAND]);
    expect(await run.done).toSucceed();
    expect(project.tree('builder/release/lib/prefix')).toEqual(sandboxed);
    expect(project.json('builder/release/lib/release.json').sandbox.used).toBe(false);
  });

  test('that cannot be one is refused', async ({ project }) => {
    const archive = { from: '$prefix', to: '$release/gen.tar' };
    shellTools(project, {
      builds: { gen: { archive }, lib: { sandbox: false, script: ':' }, app: { script: 'ls $releaseOf(lang)' } },
    });
    expect(await project.run('check')).toFailWith(
      'gen is a tool, which is not shipped, so it can have no <archive>',
      'lib is not sandboxed, so it cannot be given the tool gen',
      'app uses lang without declaring it',
    );
    shellTools(project, { builds: { lang: { script: ':' } } });
    expect(await project.run()).toFailWith('the tool lang has put nothing in /build-tools/lang');
  });

  test.runIf(has('cc'))('may leave no part or path of itself in what ships', async ({ project }) => {
    const { builds, ...config } = writeStack(project);
    const main = 'echo "char *low(); int main() { return !low(); }" >m.c';
    const users = {
      linked: `${main}; cc m.c -o $prefix/p -L/build-tools/low/lib -llow -Wl,-rpath,/build-tools/low/lib`,
      copied: 'cp /build-tools/low/lib/liblow.so.1 $prefix',
      symlink: 'ln -s /build-tools/low/lib $prefix/lib',
      started: program('p', '#!/build-tools/low/bin/sh'),
      wrapper: `${program('p', '#!/bin/sh')}; echo 'exec /build-tools/low/bin/x' >>$prefix/bin/p`,
      named: `echo 'char *p = "/build-tools/low/share"; int main() {}' >m.c; cc m.c -o $prefix/p`,
      static: 'echo "int sum(); int main() { return sum(); }" >m.c; cc m.c /build-tools/low/lib/libsum.a -o $prefix/p',
      clean: `echo '#include <low.h>\nint main() {}' >m.c; cc -g -I/build-tools/low/include m.c -o $prefix/p`,
    };
    const sum = 'int sum(int n) { int all = 1; while (n--) all = all * 31 + (all >> 3) + n * n * 7; return all; }';
    const script = `${builds[0].script}; echo '${sum}' >s.c; cc -c s.c; ar rc $prefix/lib/libsum.a s.o`;
    const archive = { from: '$prefix', to: '$release/out.tar' };
    project.configure({
      ...config,
      builds: [
        { ...builds[0], script, tool: true },
        { name: 'packed', builds: 'low', archive: { ...archive, from: '$releaseOf(low)/prefix/include' } },
        ...Object.entries(users).map(([name, script]) => ({ name, builds: 'low', script, archive })),
      ],
    });
    const run = await project.run('--keep-going');
    expect(run).toFailWith(
      /error: .*\/p needs liblow.so.1, which is in the tool low and does not ship/m,
      /error: .*liblow.so.1 is a copy of \/build-tools\/low\/lib\/liblow.so.1/m,
      /error: .*\/lib is a link to \/build-tools\/low\/lib,/m,
      /error: .*include\/low.h is packed, but low is a tool/m,
      /error: .*is started by \/build-tools\/low\/bin\/sh/m,
      /error: .*runs or reads \/build-tools\/low\/bin\/x/m,
      /warning: .*which named made, names \/build-tools\/low\/share/m,
      /warning: .*which static made, holds code of \/build-tools\/low\/lib\/libsum.a/m,
    );
    expect(run.stderr).not.toContain('which clean made');
    expect(Object.keys(users).filter((name) => project.exists(`builder/release/${name}/out.tar`))).toEqual([
      'named',
      'static',
      'clean',
    ]);
  });

  test.runIf(has('cc', 'cross-cc') && process.arch === 'x64')('runs in a cross build', async ({ project }) => {
    const { builds, ...config } = writeStack(project);
    const environment = { CC: 'aarch64-linux-gnu-gcc' };
    const script = `echo "char *s = \\"$(hello)\\"; int main() {}" >m.c; $CC m.c -o $prefix/p`;
    const stack = [builds[0], builds[1], { ...builds[2], tool: true }, { name: 'app', builds: 'hello', script }];
    const variant = { name: 'arm64', architecture: 'arm64', environment };
    project.configure({ ...config, variants: { variant }, builds: stack });
    expect(await project.run('full', 'app')).toSucceed();
    expect(project.read('builder/release/app+arm64/prefix/p', 'latin1')).toContain('patched');
    project.configure({ ...config, environment, builds: stack });
    expect(await project.run('full', 'app')).toFailWith(
      'bin/hello is for arm64, but a tool has to run on this machine',
    );
  });
});

test('a bundle of 0.3.0, which passed over <tool> and <import>, rebuilds without them', async ({ project }) => {
  const bundle = `${TOP}/test/samples/0.3.0/tool-and-import.tar.gz`;
  expect(await project.run('rebuild', bundle)).toSucceed('identical: builder/release/app');
  expect(await project.run()).toFailWith('nowhere.config matches no file');
  project.sh('sed -i /import/d build.config');
  expect(await project.run()).toFailWith('<tool> is for sandboxed builds');
});
