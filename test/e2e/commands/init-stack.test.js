import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { serveGit } from '../../rig/git-server.js';
import { npmRegistry, SYSTEM_PATH } from '../../rig/libraries.js';
import { has, test, TOP } from '../../rig/project.js';
import { runInstalled } from '../../rig/stack.js';

const says = (word) => `#include <stdio.h>\nint main(void) { puts("${word}"); }\n`;

/** Packs each tree as NAME-1.2.tar.gz, and returns those names. */
function tarballs(project, trees) {
  return Object.entries(trees).map(([name, files]) => {
    for (const [path, text] of Object.entries(files)) project.write({ [`../up/${name}-1.2/${path}`]: text });
    project.sh(`mkdir -p dl; tar czf dl/${name}-1.2.tar.gz -C ../up ${name}-1.2`);
    return `dl/${name}-1.2.tar.gz`;
  });
}

const systemsOf = async (project, ...args) =>
  JSON.parse(await project.stdoutOf('init', '--json', ...args)).sources.map(({ buildsWith }) => buildsWith);

const MADE = {
  'main.c': says('made'),
  Makefile: 'INSTALL_TOP = /usr/local\nmain:\ninstall: main\n\tinstall -D main $(INSTALL_TOP)/bin/made\n',
};

describe.runIf(has('bwrap', 'cc', 'make'))('init', () => {
  test.runIf(has('autotools', 'cmake', 'meson', 'git', 'xmllint'))(
    'writes a stack that builds',
    async ({ project }) => {
      const git = await serveGit(project);
      git.commit({ 'bare.c': says('bare'), Makefile: 'bare:\n' });
      const urls = tarballs(project, {
        auto: {
          'configure.ac': 'AC_INIT([auto], [1.2])\nAC_CONFIG_FILES([Makefile])\nAC_OUTPUT\n',
          'Makefile.in': 'main:\ninstall: main\n\tinstall -D main @prefix@/bin/auto\n',
          'main.c': says('auto'),
        },
        'c-make': {
          'CMakeLists.txt': 'cmake_minimum_required(VERSION 3.13)\nproject(c NONE)\ninstall(PROGRAMS cm TYPE BIN)\n',
          cm: '#!/bin/sh\necho cm\n',
        },
        mes: {
          'meson.build': "project('m', 'c')\nexecutable('mes', 'main.c', install: true)\n",
          'main.c': says('mes'),
        },
        made: MADE,
        docs: { COPYING: 'Some terms.\n' },
      });
      project.write({ '.gitignore': 'dl' });
      expect(await systemsOf(project, ...urls, git.url)).toEqual([
        'autotools',
        'cmake',
        'meson',
        'make',
        undefined,
        'make',
      ]);
      expect(project.read('.gitignore')).toBe('dl\n/builder/\n');
      expect(project.read('build.config').replace(/<!--[^]*?-->/g, '')).not.toMatch(/<license|<cpe/);
      project.sh(`xmllint --noout --nonet --schema ${TOP}/docs/buildcreator.xsd build.config`);
      expect(await project.run()).toSucceed(/^test +app smoke/m);
      const script = 'cd /opt/auto; for each in bin/*; do $each; done; cat share/docs/COPYING; ls *.txt';
      expect(runInstalled(project, 'builder/release/app/auto-1.2.tar.gz', `sh -c '${script}'`)).toBe(
        'auto\nbare\ncm\nmade\nmes\nSome terms.\nNOTICES.txt\nREVISIONS.txt\n',
      );
      const { components } = project.json('builder/release/app/sbom.cdx.json');
      expect(components.find((each) => each['bom-ref'] === 'source:mes').version).toBe('1.2');
    },
  );

  test('writes a config in which the product moves with its first source', async ({ project }) => {
    for (const version of ['1.2', '1.3'])
      project.sh(`mkdir hi-${version}; printf 'all:\\ninstall:\\n\\tinstall -D Makefile $(PREFIX)/share/${version}\\n' >hi-${version}/Makefile
tar czf hi-${version}.tar.gz hi-${version}`);
    await project.stdoutOf('init', 'hi-1.2.tar.gz');
    await project.stdoutOf('update', 'hi', '--to', '1.3');
    await project.stdoutOf('--no-test');
    expect(project.sh('tar tf builder/release/app/hi-1.3.tar.gz')).toContain('hi/share/1.3');
  });

  test.runIf(has('zlib'))(
    "guesses no dependency, and the error for the host's library names it",
    async ({ project }) => {
      const library = 'mkdir -p $(PREFIX)/lib; cc -shared -fPIC -Wl,-soname,libz.so.1 z.c -o $(PREFIX)/lib/libz.so.1';
      const urls = tarballs(project, {
        user: {
          'main.c': '#include <stdio.h>\nchar *zlibVersion(void);\nint main(void) { puts(zlibVersion()); }\n',
          Makefile: 'LDLIBS = -lz\nmain:\ninstall: main\n\tinstall -D main $(PREFIX)/bin/user\n',
        },
        squeeze: {
          'z.c': 'char *zlibVersion(void) { return "ours"; }\n',
          Makefile: `all:\ninstall:\n\t${library}; ln -s libz.so.1 $(PREFIX)/lib/libz.so\n`,
        },
      });
      await project.stdoutOf('init', ...urls);
      expect(await project.run('full', 'user')).toFailWith('needs libz.so.1', 'it may be among them: squeeze');
      await project.stdoutOf('full', 'squeeze');
      expect(await project.run('--incremental')).toFailWith('add <build>squeeze</build> to the <dependency> of user');
      const needs = '<source>user</source><build>squeeze</build></dependency>';
      project.write({
        'build.config': project.read('build.config').replace('<source>user</source></dependency>', needs),
      });
      await project.stdoutOf('--incremental');
      expect(runInstalled(project, 'builder/release/app/user-1.2.tar.gz', '/opt/user/bin/user')).toBe('ours\n');
    },
  );

  test('knows the package managers, and asks for <prefetch> only where there are libraries', async ({ project }) => {
    const registry = await npmRegistry(project);
    registry.add({ 'package.json': { name: 'word', version: '1.0.0' }, 'index.js': 'module.exports = "from npm";' });
    const manifest = { name: '@team/node', version: '1.2.0', bin: './cli.js', dependencies: { word: '1' } };
    project.write({
      'web/package.json': JSON.stringify(manifest),
      'web/cli.js': '#!/usr/bin/env node\nconsole.log(require("word"));\n',
      'web/Makefile': 'install:\n\tfalse\n',
    });
    await registry.lock('web');
    const urls = tarballs(project, {
      rust: { 'Cargo.toml': '[package]\nname = "r"\n[dependencies]\nlibc = "0.2"\n' },
      gopher: { 'go.mod': 'module example.org/g\n', Makefile: 'install:\n' },
      java: { 'pom.xml': '<project/>' },
      snake: { 'pyproject.toml': '[project]\nname = "s"\n', 'pylock.toml': 'lock-version = "1.0"\npackages = []\n' },
    });
    expect(await project.run('init', ...urls)).toSucceed(
      /rust .* cargo\n.* go\n.* maven\n.* python\n/,
      'rust uses libraries, but has no Cargo.lock',
      'after `buildcreator lock`',
    );
    expect(project.read('build.config').match(/(?<=<prefetch><type>)\w+/g)).toEqual(['cargo', 'maven', 'python']);

    // Maven's own work is tested elsewhere. Its trial build has a prefix here, in a workspace aside.
    project.sh('rm build.config');
    await project.stdoutOf('init', urls[2]);
    project.write({
      'build.config': project.read('build.config').replace(/mvn .*/, 'install -D pom.xml target/j.jar'),
    });
    await project.stdoutOf('lock');
    await project.stdoutOf();
    expect(project.list('builder/release/java/prefix/share/java')).toEqual(['j.jar']);

    project.sh('rm build.config build.lock');
    expect(await systemsOf(project, 'web')).toEqual(['npm']);
    // This Node may lie anywhere.
    const mount = `<sandbox><mount>${process.execPath.replace(/\/bin\/node$/, '')}</mount></sandbox>`;
    const path = `<environment><PATH>${process.execPath.replace(/\/node$/, '')}:$PATH</PATH>`;
    if (!fs.existsSync('/usr/bin/npm'))
      project.write({
        'build.config': project.read('build.config').replace('<sandbox/>', mount).replace('<environment>', path),
      });
    expect(await project.run({ env: { npm_config_registry: registry.url } })).toSucceed();
    expect(project.sh(`tar xf builder/release/app/web-1.0.tar.gz -C ..; "${process.execPath}" ../web/bin/node`)).toBe(
      'from npm\n',
    );
  });

  test.runIf(has('cargo', 'go', 'pip'))('installs the programs of Rust, Go and Python', async ({ project }) => {
    const urls = tarballs(project, {
      rust: {
        'Cargo.toml': '[package]\nname = "r"\nversion = "1.2.0"\n',
        'src/main.rs': 'fn main() { println!("r") }',
      },
      gopher: { 'go.mod': 'module example.org/g\n', 'cmd/g/main.go': 'package main\nfunc main() { println("g") }\n' },
      snake: {
        'pyproject.toml': '[project]\nname = "s"\nversion = "1.2"\n[project.scripts]\ns = "s:main"\n',
        's.py': 'def main(): print("s")\n',
      },
    });
    await project.stdoutOf('init', ...urls);
    await project.stdoutOf();
    const script = 'for each in /opt/rust/bin/*; do $each 2>&1; done';
    expect(runInstalled(project, 'builder/release/app/rust-1.2.tar.gz', `sh -c '${script}'`)).toBe('g\nr\ns\n');
  });

  test('writes a stack that builds where there is no sandbox', async ({ project }) => {
    project.write({ '../bin/bwrap': '#!/bin/sh\necho "no permission" >&2; exit 1\n' });
    project.sh('chmod +x ../bin/bwrap');
    const options = { env: { PATH: `${project.path('../bin')}:${SYSTEM_PATH}` } };
    const configured = {
      configure: 'echo "install: ; install -D configure \\$(DESTDIR)${1#*=}/etc/configured" >Makefile\n',
    };
    const urls = tarballs(project, { made: MADE, configured, docs: { COPYING: 'Some terms.\n' } });
    expect(await project.run('init', ...urls, options)).toSucceed('the sandbox cannot start');
    expect(await project.run('check', '--strict', options)).toSucceed();
    expect(await project.run(options)).toSucceed();
    expect(project.sh('tar xf builder/release/app/made-1.2.tar.gz; made/bin/made; cat made/share/docs/*')).toBe(
      'made\nSome terms.\n',
    );
    expect(project.list('made/etc')).toEqual(['configured']);
    expect(project.read('made/REVISIONS.txt')).toContain('URL:dl/docs-1.2.tar.gz');
  });
});
