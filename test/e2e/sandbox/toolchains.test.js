import { describe, expect } from 'vitest';
import { has, test, TOP } from '../../rig/project.js';

const install = (project, folder) =>
  project.sh(
    `mkdir -p ${folder}/bin; printf '#!/bin/sh\\necho certified\\n' >${folder}/bin/uname; chmod +x ${folder}/bin/*`,
  );
const builds = [{ name: 'app', build: 'uname >$release/out' }];
const warningsOf = async (project, code) =>
  JSON.parse(await project.stdoutOf('check', '--strict', '--json'))
    .warnings.filter((warning) => warning.code === code)
    .map(({ message }) => message);

describe.runIf(has('bwrap'))('a toolchain', () => {
  test.for([
    ['PATH', '/bin:$PATH'],
    ['CC', '/bin/uname -x'],
    ['CROSS_COMPILE', '/bin/arm-'],
    ['JAVA_HOME', ''],
  ])('that %s names and the sandbox lacks is an error with the mount to add', async ([name, rest], { project }) => {
    const folder = `${project.outside}/tools`;
    install(project, folder);
    project.configure({ sandbox: {}, environment: { [name]: folder + rest }, builds });
    expect(await project.run()).toFailWith(`<${name}> names ${folder}`, `add <mount>${folder}</mount>`);
    expect(await warningsOf(project, 'tool-missing')).toHaveLength(1);
    project.configure({ sandbox: { mount: folder }, environment: { [name]: folder + rest }, builds });
    expect((await project.run()).stderr).toBe('');
  });

  test.for(['~/sdk', '$HOME/sdk'])('at %s works for every user, and with --no-sandbox', async (sdk, { project }) => {
    install(project, '~/sdk');
    const environment = { sdk, PATH: '$sdk/bin:$PATH' };
    project.configure({ sandbox: {}, environment, builds });
    expect(await project.run()).toFailWith('add <mount>~/sdk</mount>');
    project.configure({ sandbox: { mount: '$sdk' }, environment, builds });
    for (const flags of [['--no-sandbox'], []]) {
      expect(await project.run(...flags)).toSucceed();
      expect(project.read('builder/release/app/out')).toBe('certified\n');
    }
    expect(await project.run('bundle', '-o', '../bundle.tar')).toSucceed();
    project.sh('rm -r ~/sdk');
    const other = project.sibling('other');
    install(other, '~/sdk');
    expect(await other.run('rebuild', '../bundle.tar', '--allow-host')).toSucceed();
    expect(other.read('builder/release/app/out')).toBe('certified\n');
  });

  test('under ~ leaves the script its own folder of that name to write to', async ({ project }) => {
    for (const folder of ['~/.cargo', '~/data']) install(project, folder);
    project.sh('mkdir ~/.cargo/registry');
    const build = 'mkdir -p $HOME/.cargo/registry/new ~/data/new; uname >$release/out';
    for (const PATH of [`${project.home}/.cargo/bin:$PATH`, '~/.cargo/bin:$PATH']) {
      const environment = { PATH, CARGO_HOME: '$HOME/.cargo' };
      project.configure({ sandbox: { mount: ['~/.cargo', '~/data'] }, environment, builds: [{ name: 'app', build }] });
      expect(await project.run()).toSucceed();
      expect(project.read('builder/release/app/out')).toBe('certified\n');
    }
    project.configure({ sandbox: { mount: '~/data' }, builds: [{ name: 'app', build: '~/data/bin/uname' }] });
    expect(await project.run()).toFailWith("in the script's home only if a variable names it");
  });

  test("on the caller's PATH is an input under --no-sandbox", async ({ project }) => {
    project.configure({ sandbox: {}, builds });
    install(project, '~/sdk');
    const env = { PATH: `${project.home}/sdk/bin:${process.env.PATH}` };
    for (const [options, out] of [
      [{ env }, 'certified\n'],
      [{}, 'Linux\n'],
    ]) {
      expect(await project.run('--no-sandbox', '--incremental', options)).toSucceed();
      expect(project.read('builder/release/app/out')).toBe(out);
    }
  });

  test('that may or may not be wanted draws a warning', async ({ project }) => {
    const { outside } = project;
    install(project, `${outside}/tools`);
    install(project, 'tools');
    project.sh(`mkdir -p ~/bin ~/.config; ln -s ${outside}/tools/bin/uname ~/bin`);
    project.configure({
      sandbox: { mount: ['~/bin', '~/.config'], cache: '~/.config/ccache' },
      environment: {
        PATH: '~/bin:$PWD/tools/bin:/opt/not-installed/bin:/home/builder/.local/bin:$PATH',
        CFLAGS: `-I${outside}/tools -I/opt/not-installed`,
        XDG_CONFIG_HOME: '~/.config',
        DESTINATION: `${outside}/tools`,
      },
      builds: [{ name: 'app', build: `export PATH="${outside}/tools/bin:$PATH"` }],
    });
    const run = await project.run();
    expect(run).toSucceed(
      'whose links uname lead out of the sandbox',
      'add <file>tools/bin</file>',
      "~/.config is not in the script's home",
      '/opt/not-installed/bin, which is neither in the sandbox of app nor on this machine',
      `<CFLAGS> names ${outside}/tools,`,
      `the script names ${outside}/tools/bin,`,
    );
    expect(run.stderr.match(/warning:/g)).toHaveLength(6);
  });

  // Its config has export, a caller's variable, a failing pipeline, another build's tree and an unmounted folder.
  test('and the other rules for values do not change a bundle of release 0.2.0', async ({ project }) => {
    const env = { CHANNEL: 'stable' };
    expect(await project.run('rebuild', `${TOP}/test/samples/0.2.0/values.tar.gz`, { env })).toSucceed();
    expect(project.read('builder/release/app/out')).toBe('KEPT=yes CHANNEL=nightly PIPED= OTHER=\n');
  });
});

test("a build that is left with the host's tools beside an image is reported, unless it says so", async ({
  project,
}) => {
  project.write({ 'root.tar': '' });
  const mixed = (sandbox, lib, app) => {
    project.configure({
      sandbox,
      installPrefix: '/opt/app',
      sources: [{ name: 'old', url: 'root.tar' }],
      builds: [
        { name: 'lib', sandbox: lib, build: 'true' },
        { name: 'app', sandbox: app, builds: ['lib'], build: 'true' },
      ],
    });
    return warningsOf(project, 'tools-mixed');
  };
  const [image, cache] = [{ image: 'old' }, { cache: '~/.ccache' }];
  expect(await mixed(image, cache)).toEqual([expect.stringContaining("of lib replaces the config's")]);
  expect(await mixed({}, undefined, image)).toEqual([expect.stringContaining('shares the prefix with app')]);
  for (const lib of [{ ...cache, ...image }, { ...cache, image: '' }, {}]) expect(await mixed(image, lib)).toEqual([]);
});

test('check knows that a toolchain in the home folder is not in an image that it has not seen', async ({ project }) => {
  install(project, '~/sdk');
  project.write({ 'root.tar': '' });
  const environment = { PATH: '~/sdk/bin:/usr/local/go/bin:$PATH' };
  project.configure({ sandbox: { image: 'old' }, environment, sources: [{ name: 'old', url: 'root.tar' }], builds });
  expect(await warningsOf(project, 'tool-missing')).toEqual(['<PATH> names ~/sdk/bin, which the sandbox of app lacks']);
});

test("check warns of goals that race, and of a package manager's folder as a cache", async ({ project }) => {
  const racing = [
    'make all install',
    'cd x && make -C "$release" clean all CC="cc -g" >log',
    'make \\\n  check install',
  ];
  const sound = [
    'make; make install',
    'make -j1 all install',
    'make -C clean all',
    'make a.o b.o',
    'make install-a install-b',
    'echo "make all install"',
    'cmake all install',
    'make install DESTDIR=$release',
  ];
  const cache = ['~/.m2', '$HOME/.cargo/registry', '~/.ccache', '~/.cache/go-build'];
  project.configure({ sandbox: { cache }, builds: [{ name: 'app', build: [...racing, ...sound].join('\n') }] });
  const goals = (await warningsOf(project, 'goals-race')).map((message) => /goals (.*) run/.exec(message)[1]);
  expect(goals).toEqual(['all, install', 'clean, all', 'check, install']);
  const caches = (await warningsOf(project, 'cache-of-packages')).map((message) => message.split(' ')[0]);
  expect(caches).toEqual(['~/.m2', '~/.cargo/registry']);
});
