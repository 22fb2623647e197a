// Follows a page as its reader would. Only the image comes from elsewhere, since no test may reach a registry.
import { describe, expect } from 'vitest';
import { CUSTOMER_IMAGE, REAL_SOURCES } from '../../../scripts/system-packages.js';
import { blocksOf } from '../../rig/manual.js';
import { COMMAND, has, test } from '../../rig/project.js';

const withOurImage = (text) =>
  text.replace('<type>oci</type><url>debian:12</url>', `<type>file</type><url>${CUSTOMER_IMAGE}</url>`);

/** Times, sizes and the spaces between columns vary, and `…` stands for the rest of a line. */
const plain = (text) =>
  text
    .replace(/(\d+ min )?[\d.]+ (ms|s|B|[KM]iB)\b/g, '')
    .replace(/\s+/g, ' ')
    .trim();

async function follow(project, page) {
  project.write({ '../bin/buildcreator': `#!/bin/sh\nexec "${process.execPath}" "${COMMAND}" "$@"\n` });
  project.sh('chmod +x ../bin/buildcreator');
  const env = { PATH: `${project.path('../bin')}:${project.env.PATH}` };
  let commands = 0;
  for (const { language, text } of blocksOf(page)) {
    if (language === 'xml') project.write({ 'build.config': withOurImage(text) });
    if (language === 'diff') {
      const [before, after] = [/^\+.*\n/gm, /^-.*\n/gm].map((other) => text.replace(other, '').replace(/^./gm, ''));
      expect(project.read('build.config')).toContain(before);
      project.write({ 'build.config': project.read('build.config').replace(before, () => withOurImage(after)) });
    }
    for (const step of language === 'console' ? text.split(/^\$ /m).slice(1) : []) {
      const [command, ...shown] = step.trim().split('\n');
      const { status, all } = await project.spawn('bash', ['--norc', '-c', command], { env }).done;
      expect(status, all).toBe(step.includes('FAILED') ? 1 : 0);
      for (const line of shown) expect(plain(all)).toContain(plain(line.replace(/….*/, '')));
      commands++;
    }
  }
  return commands;
}

describe.runIf(has('bwrap', 'cc', 'make', 'zlib', 'guide-sources', 'customer-image'))('as it stands', () => {
  test("the README's config ships a tested package", async ({ project }) => {
    project.sh(
      'mkdir vendor patches; cp $up/upstream.tar.gz vendor/tree-2.1.0.tar.gz; cp -r $up/patches patches/fixes',
      { up: `${REAL_SOURCES}/tree` },
    );
    expect(await follow(project, 'README.md')).toBe(1);
    expect(project.json('builder/release/tree/release.json').tests).toMatchObject([{ result: 'passed' }]);
  });

  test('the first guide leads to a published package', { timeout: 600_000 }, async ({ project }) => {
    project.sh(
      `mkdir vendor patches; cp $up/zlib/upstream.tar.bz2 vendor/zlib-1.2.13.tar.bz2
cp $up/libpng1.6/upstream.tar.gz vendor/libpng-1.6.39.tar.gz; cp -r $up/libpng1.6/patches patches/fixes`,
      { up: REAL_SOURCES },
    );
    expect(await follow(project, 'docs/guides/stack.md')).toBeGreaterThan(5);
    expect(project.exists('../public/1.6.39/pngtools-1.6.39.deb')).toBe(true);
  });
});
