import { describe, expect } from 'vitest';
import { has, test } from '../../rig/project.js';
import { writeStack } from '../../rig/stack.js';
import { patchOf } from '../../rig/xml.js';

const onPrefix = (project, build, more) =>
  project.configure({ sandbox: {}, installPrefix: '/opt/app', builds: [{ name: 'app', ...build }], ...more });

describe.runIf(has('bwrap'))('a slip that would spoil the bundle', () => {
  test.runIf(has('cc', 'make', 'cross-cc'))('a package that ignores $CC in a cross build', async ({ project }) => {
    const { builds } = writeStack(project);
    const withHello = (script) =>
      writeStack(project, {
        environment: { version: '1', CC: 'aarch64-linux-gnu-gcc' },
        builds: builds.map((build) => (build.name === 'hello' ? { ...build, script } : build)),
      });
    withHello("mkdir $prefix/bin; echo 'int main(){}' | cc -xc - -o $prefix/bin/tool");
    expect(await project.run()).toSucceed(
      '/opt/app/bin/tool and /opt/app/lib/libmid.so.1 are for different processors',
    );
    withHello(`echo 'void mid(){}' | cc -xc - -shared -Wl,-soname,libmid.so.1 -o libmid.so
      echo 'void mid(); int main(){mid();}' | cc -xc - -L. -lmid $LDFLAGS -o $prefix/tool`);
    const run = await project.run();
    expect(run).toFailWith('needs libmid.so.1, but /opt/app/lib/libmid.so.1 is for another processor');
    expect(run.all).not.toContain('<hostLibrary>');
  });

  test('a link into the build, and nothing installed', async ({ project }) => {
    onPrefix(project, { script: 'touch here; ln -s $PWD/here $prefix/link' });
    expect(await project.run()).toFailWith('/opt/app/link is a link to /build/_project/here');
    onPrefix(project, { script: 'mkdir $prefix/bin', archive: { from: '$prefix', to: '$release/app.tar' } });
    expect(await project.run()).toSucceed('app.tar holds no file');
  });

  test('a variable that a file of a local source reads, and the sandbox withholds', async ({ project }) => {
    project.write({ 'lib/make.sh': 'echo $flavour\n' });
    const configure = (env) =>
      project.configure({
        sandbox: {},
        environment: { flavour: 'pro' },
        sources: [{ name: 'lib', url: 'lib' }],
        builds: [
          { name: 'lib', sources: 'lib', env, script: 'sh $lib/make.sh' },
          { name: 'app', script: 'touch $release/$flavour' },
        ],
      });
    configure();
    expect(await project.run('check')).toSucceed('lib/make.sh reads $flavour', 'add <env>flavour</env>');
    configure('flavour');
    expect(await project.stdoutOf('check')).toBe('0 errors, 0 warnings\n');
  });

  test('a rebuild in the sandbox of what was made without it', async ({ project }) => {
    project.configure({ sandbox: {}, builds: [{ name: 'app', script: 'pwd >$release/here' }] });
    for (const args of [[], ['bundle', '-o', '../source.tar']])
      expect(await project.run('--no-sandbox', ...args)).toSucceed();
    expect(await project.sibling('other').run('rebuild', '../source.tar')).toFailWith('was made with --no-sandbox');
  });
});

test('a prefix in ~, which has one meaning inside the sandbox and another outside, is refused', async ({ project }) => {
  onPrefix(project, { script: 'true' }, { installPrefix: '~/app' });
  expect(await project.run('check')).toFailWith('<installPrefix> must be an absolute path');
});

test('an element in the wrong place is shown the right one', async ({ project }) => {
  project.write({
    'build.config': `<builder><prefix>/opt/a</prefix><sandbox><network/></sandbox>
      <variants><variant><name>v</name><CFLAGS>-g</CFLAGS></variant></variants>
      <builds><build><name>a</name><mount>/opt</mount><script>true</script></build></builds></builder>`,
  });
  expect(await project.run('check')).toSucceed(
    'did you mean <installPrefix>?',
    'write <network>true</network>',
    'what can stand here is <name>, <environment>',
    'it belongs in <sandbox>',
  );
});

test('a patch that the series does not mention draws a warning', async ({ project }) => {
  project.write({
    'lib/a': '0\n',
    'fixes/one.patch': patchOf('a', 0, 1),
    'fixes/off.patch': patchOf('a', 1, 2),
    'fixes/forgotten.patch': patchOf('a', 1, 3),
    'fixes/series': './one.patch\n#off.patch\n',
  });
  project.configure({
    sources: [{ name: 'lib', url: 'lib' }],
    patches: [{ name: 'fixes', url: 'fixes', source: 'lib' }],
  });
  expect(await project.run('patch')).toSucceed('the series of fixes leaves out forgotten.patch\n');
  project.write({ 'fixes/series': '#one.patch\n' });
  expect(await project.run('patch')).toFailWith('its series lists none');
});
