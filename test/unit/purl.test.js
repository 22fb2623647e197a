import fc from 'fast-check';
import { PackageURL } from 'packageurl-js';
import { expect, test } from 'vitest';
import { parsePurl, purlText } from '../../src/config/purl.ts';
import { purlInUrl } from '../../src/records/package-urls.ts';

test('packageurl-js reads what we write, and we read what it writes', () => {
  const word = fc
    .string({ minLength: 1 })
    .filter((text) => /\w/.test(text) && !text.includes('/') && text === text.trim());
  const name = word.filter((text) => !text.startsWith('@'));
  fc.assert(
    fc.property(word, name, word, word, (namespace, name, version, key) => {
      const purl = { type: 'generic', path: [namespace, name], version, qualifiers: { key }, subpath: [] };
      // It decodes a qualifier twice, and so cannot read one that holds a percent sign.
      expect(PackageURL.fromString(purlText({ ...purl, qualifiers: {} }))).toMatchObject({ namespace, name, version });
      expect(parsePurl(purlText(purl))).toEqual(purl);
      expect(parsePurl(new PackageURL('generic', namespace, name, version, { key }).toString())).toEqual(purl);
    }),
    { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 300) },
  );
});

const MIRROR = 'https://mirror.example';
const HASHED = `${MIRROR}/packages/ab/cd/${'e'.repeat(60)}`;

test.for([
  ['git', 'https://github.com/Acme/Lib.git', 'pkg:github/acme/lib'],
  ['git', 'git@github.com:acme/lib.git', 'pkg:github/acme/lib'],
  ['git', 'ssh://git@gitlab.com:22/acme/tools/lib/', 'pkg:gitlab/acme/tools/lib'],
  ['git', 'https://github.com.example/acme/lib', undefined],
  ['git', 'github.com/acme/lib', undefined],
  ['git', 'https://github.com/acme/***', undefined],
  ['http', 'https://github.com/acme/lib/archive/refs/tags/v1.2.tar.gz', 'pkg:github/acme/lib@v1.2'],
  ['http', 'https://github.com/acme/lib/archive/v1.2/lib-1.2.zip', 'pkg:github/acme/lib@v1.2'],
  ['http', 'https://github.com/acme/lib/archive/refs/heads/main.zip', undefined],
  ['http', 'https://github.com/acme/lib/releases/download/r-1.2/lib-1.2.tar.xz', 'pkg:github/acme/lib@r-1.2'],
  ['http', 'https://github.com/acme/lib/releases/latest/download/lib.tar.xz', undefined],
  ['http', 'https://codeload.github.com/acme/lib/tar.gz/refs/tags/v1', 'pkg:github/acme/lib@v1'],
  ['http', 'https://gitlab.com/acme/tools/lib/-/archive/v2/lib-v2.tar.gz', 'pkg:gitlab/acme/tools/lib@v2'],
  ['http', `${MIRROR}/JSONStream/-/JSONStream-1.3.5.tgz`, 'pkg:npm/JSONStream@1.3.5'],
  ['file', `${MIRROR}/npm/@acme%2flib/-/lib-1.0.0-rc.1.tgz?t=***`, 'pkg:npm/%40acme/lib@1.0.0-rc.1'],
  ['file', 'vendor/lib/-/lib-1.0.0.tgz', undefined],
  ['http', `${MIRROR}/packages/source/m/My-Lib/my_lib-2.0.post1.tar.gz`, 'pkg:pypi/my-lib@2.0.post1'],
  ['http', `${HASHED}/my-lib-2.0.tar.gz`, 'pkg:pypi/my-lib@2.0'],
  ['http', `${HASHED}/my_lib-2.0-1-py3-none-any.whl`, 'pkg:pypi/my-lib@2.0'],
  ['http', `${MIRROR}/maven2/org/acme/lib/1.0/lib-1.0.jar`, 'pkg:maven/org.acme/lib@1.0'],
  [
    'http',
    `${MIRROR}/maven2/org/acme/lib/1.0/lib-1.0-bin.tar.gz`,
    'pkg:maven/org.acme/lib@1.0?classifier=bin&type=tar.gz',
  ],
  ['http', `${MIRROR}/gnu/cpio/cpio-2.13.tar.bz2`, undefined],
  ['http', `${MIRROR}/100%`, undefined],
])('the %s URL %s is %s', ([type, url, expected]) => {
  const purl = purlInUrl(type, url);
  expect(purl && purlText(purl)).toBe(expected);
});
