// A real program in Rust, Go and Python, each with a patch, built by the real tool from Debian's libraries.
import { join } from 'node:path';
import { describe, expect } from 'vitest';
import { REAL_SOURCES } from '../../../scripts/system-packages.js';
import { expectCycloneDx } from '../../rig/cyclonedx.js';
import {
  changeByte,
  expectRebuildWithout,
  librariesIn,
  serveFolder,
  shell,
  SYSTEM_PATH,
  writePatch,
} from '../../rig/libraries.js';
import { has, sha256, test } from '../../rig/project.js';

const CRATES = '/usr/share/cargo/registry';

/** `up` is the source, and `new` what its patch makes of it. */
function configure(project, prefetch, script, rest) {
  writePatch(project, 'up', 'new', 'patches/ours.diff');
  project.configure({
    sandbox: {},
    sources: [{ name: 'app', url: 'up', prefetch }],
    patches: [{ name: 'ours', url: 'patches/ours.diff', source: 'app', prefix: 1 }],
    builds: [{ name: 'app', sources: 'app', script: `cd $app\n${script}\n$writeLicenses($release/NOTICES)`, ...rest }],
  });
}

async function expectRefusedOnceChanged(project, file, name) {
  const putBack = changeByte(file);
  expect(await project.run()).toFailWith(`${name} does not have the digest`);
  putBack();
}

describe.skipIf(!has('bwrap', 'cargo', 'go', 'pip', 'language-sources'))('<prefetch>', () => {
  test('cargo builds pulldown-cmark', async ({ project }) => {
    const top = join(project.outside, 'index');
    // The real cargo writes the lock file, from a folder that gives each crate the digest that it is served with.
    project.sh(
      `mkdir -p "$top/crates" ../vendor
      for crate in $(cd $CRATES; echo {bitflags-1,getopts,memchr,unicase,unicode-width,version_check,libc,rustc-std-workspace-core,compiler_builtins,cc}[-.][0-9]*); do
        cp -RL $CRATES/$crate ../vendor; rm ../vendor/$crate/.cargo-checksum.json
        tar czf "$top/crates/$crate.crate" -C ../vendor $crate
        echo "{\\"files\\":{},\\"package\\":\\"$(sha256sum <"$top/crates/$crate.crate" | cut -c-64)\\"}" >../vendor/$crate/.cargo-checksum.json
      done
      cp -RL $CRATES/pulldown-cmark-* up; rm -r up/debian; cp -R up new; cd new
      sed -i '/^\\[\\(dev-dependencies\\|dependencies.serde\\)/,/^$/d' Cargo.toml
      sed -i 's/"Show this help message"\\|"this help message"/"patched help"/' src/main.rs
      cargo generate-lockfile --offline --config 'source.crates-io.replace-with="v"' --config "source.v.directory='$PWD/../../vendor'"`,
      { top, CRATES, PATH: SYSTEM_PATH },
    );
    const registry = await serveFolder(top);
    project.write({
      [join(top, 'config.json')]: JSON.stringify({ dl: `${registry.url}/crates/{crate}-{version}.crate` }),
    });
    const script = 'cargo build --locked; cp target/debug/pulldown-cmark $release';
    configure(project, { type: 'cargo', registry: `sparse+${registry.url}/` }, script);
    const name = project.list(join(top, 'crates')).find((each) => each.startsWith('memchr'));
    const version = /-(.*)\.crate/.exec(name)[1];
    await expectRefusedOnceChanged(project, join(top, 'crates', name), `the cargo library memchr ${version}`);
    expect(await project.run()).toSucceed();
    expect(project.sh('echo "*a*" | builder/release/app/pulldown-cmark')).toBe('<p><em>a</em></p>\n');
    expect(project.sh('builder/release/app/pulldown-cmark -h')).toContain('patched help');
    expect(Object.keys(librariesIn(project, 'app'))).toHaveLength(
      project.read('new/Cargo.lock').match(/^checksum/gm).length,
    );
    expect(librariesIn(project, 'app')[`pkg:cargo/memchr@${version}`]).toMatchObject({
      hashes: [{ alg: 'SHA-256', content: sha256(project.read(join(top, 'crates', name), null)) }],
      licenses: [{ license: { name: 'Unlicense/MIT' } }],
    });
    expect(project.read('builder/release/app/NOTICES')).toContain(
      project.read(`${CRATES}/memchr-${version}/LICENSE-MIT`),
    );
    await expectRebuildWithout(registry, project);
  });

  test('go builds go-md2man, in a test and with --no-sandbox too', async ({ project }) => {
    const top = join(project.outside, 'proxy');
    const [module, at] = ['github.com/russross/blackfriday/v2', join(top, 'github.com/russross/blackfriday/v2/@v')];
    const pack = (level) =>
      project.sh(`rm -f "$at/v2.1.0.zip"; cd ../module; zip -qrD -${level} "$at/v2.1.0.zip" .`, { at });
    project.sh(
      `mkdir -p up "$at" ../module/$module@v2.1.0; tar xf $REAL_SOURCES/go-md2man-v2/upstream.tar.* -C up --strip 1
      cp /usr/share/gocode/src/$module/{*.go,go.mod} ../module/$module@v2.1.0; cp /usr/share/gocode/src/$module/go.mod "$at/v2.1.0.mod"
      echo 'The terms of blackfriday.' >../module/$module@v2.1.0/LICENSE.txt
      cp -R up new; rm new/go.sum; sed -i 's/Path to file to be processed/Patched path/' new/md2man.go`,
      { at, module, REAL_SOURCES },
    );
    pack(1);
    const registry = await serveFolder(top);
    await shell(project, 'cd new; go mod tidy', {
      PATH: SYSTEM_PATH,
      GOPROXY: registry.url,
      GOSUMDB: 'off',
      GOFLAGS: '-modcacherw',
    });
    // go's digest is of what a zip holds, and not of its bytes.
    pack(9);
    const script = 'go mod download; go list -m all; go build -trimpath -o $release/md2man';
    configure(project, { type: 'go', registry: registry.url }, script, {
      test: { script: 'cd $app; go mod download; go mod verify' },
    });
    await expectRefusedOnceChanged(project, join(at, 'v2.1.0.zip'), `the go library ${module} v2.1.0`);
    expect(await project.run('--no-sandbox', '--no-test')).toSucceed();
    const unconfined = project.read('builder/release/app/md2man', null);
    expect(await project.run()).toSucceed();
    expect(sha256(project.read('builder/release/app/md2man', null))).toBe(sha256(unconfined));
    expect(project.sh('echo "*a*" | builder/release/app/md2man; builder/release/app/md2man -h 2>&1')).toMatch(
      /\\fIa\\fP[^]*Patched path/,
    );
    const libraries = librariesIn(project, 'app');
    expect(Object.keys(libraries)).toEqual([`pkg:golang/${module}@v2.1.0`]);
    expect(Object.values(libraries)[0].properties).toContainEqual({
      name: 'buildcreator:goSum',
      value: /v2\.1\.0 (\S+)/.exec(project.read('new/go.sum'))[1],
    });
    expect(project.read('builder/release/app/NOTICES')).toContain('The terms of blackfriday.');
    expectCycloneDx(project.json('builder/release/app/sbom.cdx.json'));
    expect(await project.run('bundle', '-o', '../bundle.tar')).toSucceed();
    registry.close();
    expect(await project.sibling('auditor').run('rebuild', '../bundle.tar')).toSucceed('identical');
  });

  test('pip builds docopt, with what builds it from a second list', async ({ project }) => {
    const top = join(project.outside, 'index');
    project.sh(
      `mkdir -p up "$top/files"; tar xf $REAL_SOURCES/docopt/upstream.tar.* -C up --strip 1; cp /usr/share/python-wheels/{setuptools,wheel}-* "$top/files"
      cp -R up new; sed -i "s/^__version__ = .*/__version__ = '0.6.2+ours'/" new/docopt.py`,
      { top, REAL_SOURCES },
    );
    const registry = await serveFolder(top);
    registry.routes['/old/place/setuptools/'] = (_, response) =>
      response.writeHead(302, { location: '/simple/setuptools/' }).end();
    const wheels = project.list(join(top, 'files'));
    const lockOf = (file) => {
      const [name, version] = file.split('-');
      project.write({
        [join(top, 'simple', name, 'index.html')]: `<a href="../../files/${file}#sha256=0">${file}</a>`,
      });
      const digest = sha256(project.read(join(top, 'files', file), null));
      return `lock-version = "1.0"\ncreated-by = "pip"\n\n[[packages]]\nname = "${name}"\nversion = "${version}"\n\n[[packages.wheels]]\nurl = "${registry.url}/${name === 'wheel' ? 'files' : 'gone'}/${file}"\n\n[packages.wheels.hashes]\nsha256 = "${digest}"\n`;
    };
    project.write({
      'new/pyproject.toml':
        '[build-system]\nrequires = ["setuptools", "wheel"]\nbuild-backend = "setuptools.build_meta:__legacy__"\n',
      'new/pylock.toml': lockOf(wheels[1]),
      'new/pylock.build.toml': lockOf(wheels[0]),
    });
    const prefetch = [
      { type: 'python' },
      { type: 'python', lockFile: 'pylock.build.toml', registry: `${registry.url}/old/place` },
    ];
    configure(project, prefetch, 'pip install --no-compile --target $release/lib . wheel');
    await expectRefusedOnceChanged(
      project,
      join(top, 'files', wheels[1]),
      `the python library wheel ${wheels[1].split('-')[1]}`,
    );
    expect(await project.run()).toSucceed();
    const program = 'import docopt, wheel; print(docopt.__version__, docopt.docopt("usage: a <b>", "c"))';
    expect(project.sh(`cd builder/release/app/lib; python3 -SBc '${program}'`, { PATH: SYSTEM_PATH })).toBe(
      "0.6.2+ours {'<b>': 'c'}\n",
    );
    expect(Object.values(librariesIn(project, 'app')).map(({ name, licenses }) => [name, licenses])).toEqual([
      ['setuptools', [{ license: { name: 'MIT License' } }]],
      ['wheel', [{ expression: 'MIT' }]],
    ]);
    expect(project.read('builder/release/app/NOTICES')).toMatch(/--- wheel-[\d.]+dist-info\/LICENSE/);
    await expectRebuildWithout(registry, project);
  });
});
