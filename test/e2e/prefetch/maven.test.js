import { join } from 'node:path';
import { describe, expect } from 'vitest';
import { REAL_SOURCES } from '../../../scripts/system-packages.js';
import { expectCycloneDx } from '../../rig/cyclonedx.js';
import { serveHttp } from '../../rig/http-server.js';
import { expectRebuildWithout, librariesIn, serveFolder, writePatch } from '../../rig/libraries.js';
import { has, sha256, test } from '../../rig/project.js';

const REPOSITORY = '/usr/share/maven-repo';
const JUNIT = 'junit/junit/4.13.2/junit-4.13.2.jar';
const PLUGINS = { compiler: '3.10.1', resources: '3.3.0', surefire: '2.22.3', jar: '3.3.0' };
const PASSWORD = 'pw-of-the-registry';

/** In the place of Maven, a script that downloads from the mirror in its settings. */
const download = (path) => `wget -qO- "$(grep -o 'http[^<]*' ~/.m2/settings.xml)/${path}" || [ $? = 8 ]`;

test.skipIf(!has('bwrap', 'wget'))('lock changes no release, and no pin unless all went well', async ({ project }) => {
  const [plugin, ofTest] = ['org/apache/maven/plugins/maven-jar-plugin/2.4/maven-jar-plugin-2.4.jar', 'x/t/1/t-1.jar'];
  const registry = await serveHttp({ [`/${plugin}`]: 'old plug-in', [`/${ofTest}`]: 'for the test' });
  project.write({ 'app/pom.xml': '' });
  const configure = (script) =>
    project.configure({
      sandbox: {},
      sources: [{ name: 'app', url: 'app', prefetch: { type: 'maven', registry: registry.url } }],
      builds: [
        { name: 'app', sources: 'app', script, test: { script: download(ofTest) } },
        { name: 'other', script: 'date +%N >$release/made' },
      ],
    });
  configure(`${download(plugin)}\n${download('x/none/1/none-1.pom')}`);
  expect(await project.run('full', 'other')).toSucceed();
  const before = project.tree('builder/release');
  expect(await project.run('lock')).toSucceed('maven-jar-plugin 2.4, which puts the time of the build');
  expect(project.tree('builder/release')).toEqual(before);
  const locked = project.read('build.lock');
  expect(JSON.parse(locked).libraries.app.maven).toEqual({
    [plugin]: sha256('old plug-in'),
    [ofTest]: sha256('for the test'),
  });

  registry.routes[`/${plugin}`] = 'changed';
  expect(await project.run('lock', '--cache-dir', '../empty')).toFailWith(
    'maven-jar-plugin 2.4 does not have the digest',
  );
  configure('mkdir -p ~/.m2/repository/x/a/1; echo "a-1.jar>corporate=" >~/.m2/repository/x/a/1/_remote.repositories');
  expect(await project.run('lock')).toFailWith('took x/a/1/a-1.jar from corporate');
  configure('echo Could not resolve dependencies; false');
  expect(await project.run('lock')).toFailWith('the one <registry>', 'run `buildcreator lock` again');
  expect(project.read('build.lock')).toBe(locked);
  expect(await project.run('distclean')).toSucceed();
  expect(project.exists('builder')).toBe(false);
});

describe.skipIf(!has('bwrap', 'maven', 'language-sources'))('<prefetch> for Maven', () => {
  test('lock lists what a patched jzlib downloads, which then builds and rebuilds with no network', async ({
    project,
  }) => {
    const registry = await serveFolder(REPOSITORY);
    const serve = registry.routes['*'];
    const login = `Basic ${Buffer.from(`reader:${PASSWORD}`).toString('base64')}`;
    registry.routes['*'] = (request, response) =>
      request.headers.authorization === login ? serve(request, response) : response.writeHead(401).end();
    // Debian's repository lists no versions, and the patch asks for a range.
    const metadata = (version) =>
      `<metadata><versioning><versions><version>${version}</version></versions></versioning></metadata>`;
    registry.routes['/junit/junit/maven-metadata.xml'] = metadata('4.13.2');
    // Debian also takes the licences out of each POM. This one has its parent's.
    const pom = (name, version, rest) =>
      `<project><modelVersion>4.0.0</modelVersion><groupId>junit</groupId><artifactId>${name}</artifactId><version>${version}</version>${rest}</project>`;
    const parent = '<parent><groupId>junit</groupId><artifactId>terms</artifactId><version>1</version></parent>';
    registry.routes[`/${JUNIT.replace(/jar$/, 'pom')}`] = pom('junit', '4.13.2', parent);
    registry.routes['/junit/terms/1/terms-1.pom'] = pom(
      'terms',
      '1',
      '<packaging>pom</packaging><licenses><license><name>Eclipse Public License 1.0</name></license></licenses>',
    );
    project.sh('mkdir up; tar xf $REAL_SOURCES/jzlib/upstream.tar.* -C up --strip 1; cp -R up new', { REAL_SOURCES });
    const plugins = Object.entries(PLUGINS).map(
      ([name, version]) =>
        `<plugin><artifactId>maven-${name}-plugin</artifactId><version>${version}</version></plugin>`,
    );
    const patchPom = (range) => {
      const ours = `<properties><maven.compiler.release>8</maven.compiler.release></properties>
        <dependencies><dependency><groupId>junit</groupId><artifactId>junit</artifactId><version>${range}</version></dependency></dependencies>
        <build><plugins>${plugins.join('\n')}</plugins></build>`;
      project.write({ 'new/pom.xml': project.read('up/pom.xml').replace(/<build>[^]*<\/build>/, ours) });
      writePatch(project, 'up', 'new', 'patches/pom.diff');
    };
    patchPom('[4,5)');
    project.configure({
      sandbox: {},
      environment: { MAVEN_OPTS: '-XX:TieredStopAtLevel=1' },
      sources: [
        {
          name: 'jzlib',
          url: 'up',
          prefetch: { type: 'maven', registry: registry.url.replace('//', `//reader:${PASSWORD}@`) },
        },
      ],
      patches: [{ name: 'pom', url: 'patches/pom.diff', source: 'jzlib', prefix: 1 }],
      builds: [
        { name: 'flags', script: 'echo -DskipTests >$release/flags' },
        {
          name: 'jzlib',
          sources: 'jzlib',
          builds: 'flags',
          script: 'cd $jzlib; mvn -B package $(<$releaseOf(flags)/flags); cp target/*.jar $release',
        },
      ],
    });
    expect(await project.run()).toFailWith('does not list the files that Maven needs for jzlib', 'buildcreator lock');
    expect(await project.run('lock', '--offline')).toFailWith('has to be built with the network');
    expect(await project.run('lock')).toSucceed('builds jzlib once with the network');
    expect(project.exists('builder/release/jzlib')).toBe(false);
    const locked = project.read('build.lock');
    expect(JSON.parse(locked).libraries.jzlib.maven).toMatchObject({
      [JUNIT]: sha256(project.read(join(REPOSITORY, JUNIT), null)),
      'junit/junit/maven-metadata.xml': metadata('4.13.2'),
    });

    registry.routes['/junit/junit/maven-metadata.xml'] = metadata('4.99');
    registry.routes[`/${JUNIT}`] = 'other bytes';
    expect(await project.run('--cache-dir', '../empty')).toFailWith(
      'the maven library junit:junit 4.13.2 does not have the digest',
    );
    const asked = registry.requests.length;
    expect(await project.run('--incremental', '--locked')).toSucceed('nothing to download');
    expect(registry.requests).toHaveLength(asked);
    expect(project.sh('unzip -l builder/release/jzlib/jzlib-1.1.3.jar')).toMatch(/2000-01-01 .*jzlib\/Deflater\.class/);
    expect(project.json('builder/release/jzlib/release.json').sandbox.network).toBe(false);
    const libraries = librariesIn(project, 'jzlib');
    expect(libraries['pkg:maven/junit/junit@4.13.2']).toMatchObject({
      group: 'junit',
      licenses: [{ license: { name: 'Eclipse Public License 1.0' } }],
    });
    expect(Object.keys(libraries)).toHaveLength(locked.match(/\.jar"/g).length);
    expectCycloneDx(project.json('builder/release/jzlib/sbom.cdx.json'));
    await expectRebuildWithout(registry, project);
    expect(project.sh(`grep -rlF ${PASSWORD} builder build.lock ../bundle.tar ../home* || true`)).toBe('');

    project.write({ 'build.lock': locked.replace(/^.*junit-4\.13\.2\.jar.*\n/m, '') });
    expect(await project.stdoutOf('why')).toContain('the list of Maven files of jzlib changed');
    expect(await project.run('--incremental')).toFailWith('junit:junit:jar:4.13.2', 'run `buildcreator lock`');
  });
});
