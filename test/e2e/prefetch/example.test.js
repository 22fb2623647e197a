import { describe, expect } from 'vitest';
import { REAL_SOURCES } from '../../../scripts/system-packages.js';
import { expectRebuildWithout, librariesIn, serveFolder } from '../../rig/libraries.js';
import { has, test, TOP } from '../../rig/project.js';

/** The task needs gettext to do more than complain, and the complaint is the plug-in's own. */
const USES_THE_PLUGIN = `<project><taskdef name="dist" classname="org.xnap.commons.ant.gettext.GettextDistTask"/><dist/></project>`;

// It compiles Ant three times, so it runs only under `npm run test:stack`.
describe.runIf(process.env.STACK && has('java-sources', 'maven', 'bwrap'))('the Java example', () => {
  test('is one stamped archive whose Ant runs the plug-in, and rebuilds', { timeout: 900_000 }, async ({ project }) => {
    const registry = await serveFolder('/usr/share/maven-repo');
    project.sh('cp -R "$TOP"/examples/java/{build.config,patches} .', { TOP });
    const config = project.read('build.config').replace('../../.real-sources', REAL_SOURCES);
    project.write({
      'build.config': config.replace('/usr/share/maven-repo', registry.url),
      'use.xml': USES_THE_PLUGIN,
    });
    expect(await project.run('lock')).toSucceed('builds plugin once with the network');
    expect(await project.run('--locked')).toSucceed();

    project.sh('tar xf builder/release/toolkit/toolkit-1.0.tar.gz');
    expect(project.sh('toolkit-1.0/bin/ant --noconfig -version')).toContain('version 1.10.13 compiled on release 1.0');
    expect(project.sh('toolkit-1.0/bin/ant --noconfig -f use.xml 2>&1 || true')).toContain(
      'outputDirectory must be specified',
    );
    expect(project.read('toolkit-1.0/REVISIONS.txt')).toMatch(/\tdebian-ant:file\n[^]*\tgettext-pom:file\n/);
    expect(librariesIn(project, 'toolkit')).toHaveProperty(['pkg:maven/junit/junit@4.13.2']);
    await expectRebuildWithout(registry, project);
  });
});
